"""Importing the package: Ctrl-C, and a SciPy that the core cannot use."""

import os
import signal
import subprocess
import sys

import pytest

ENTRY_POINT = "import sys\nfrom obsfilt._cli import main\nsys.exit(main())\n"


@pytest.fixture
def interrupted(tmp_path):
    """Runs Python so that Ctrl-C arrives while NumPy is being imported."""
    (tmp_path / "numpy.py").write_text("import signal\nsignal.raise_signal(signal.SIGINT)\n")
    for script in ("obsfilt", "program.py"):
        (tmp_path / script).write_text(ENTRY_POINT)
    path = os.pathsep.join([str(tmp_path), os.environ.get("PYTHONPATH", "")])

    def run(*arguments):
        return subprocess.run(
            [sys.executable, *arguments],
            capture_output=True,
            text=True,
            cwd=tmp_path,
            env=os.environ | {"PYTHONPATH": path},
            # A job in the background inherits an ignored SIGINT.
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )

    return run


@pytest.mark.parametrize("command", ["./obsfilt", "-m obsfilt", "-u -mobsfilt check -m"])
def test_ctrl_c_while_the_command_starts_prints_one_line(interrupted, command):
    done = interrupted(*command.split())
    assert (done.returncode, done.stderr) == (130, "obsfilt: error: interrupted\n")


@pytest.mark.parametrize("command", ["program.py obsfilt", "-m program obsfilt"])
def test_any_other_program_gets_its_keyboard_interrupt(interrupted, command):
    assert "KeyboardInterrupt" in interrupted(*command.split()).stderr


def test_a_scipy_with_64_bit_lapack_integers_is_refused_with_the_reason():
    program = """
import ctypes
from scipy.linalg import cython_lapack

@ctypes.CFUNCTYPE(None, *[ctypes.POINTER(ctypes.c_int64)] * 3)
def ilaver(major, minor, patch):
    major[0], minor[0], patch[0] = 3, 12, 0

capsule = ctypes.pythonapi.PyCapsule_New
capsule.restype, capsule.argtypes = ctypes.py_object, [ctypes.c_void_p] * 3
cython_lapack.__pyx_capi__["ilaver"] = capsule(ilaver, None, None)
try:
    import obsfilt
except ImportError as error:
    print(error)
"""
    assert "takes 64-bit" in subprocess.check_output([sys.executable, "-c", program], text=True)

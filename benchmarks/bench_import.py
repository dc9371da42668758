"""What a short program pays before its first result."""

import resource
import subprocess
import sys

import pytest

ROUNDS = 5


def seconds_to_run(program):
    """The CPU time of a fresh interpreter."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run([sys.executable, "-c", program], check=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


@pytest.mark.parametrize(
    ("program", "target"),
    [("import obsfilt", "at most 1.3"), ("from obsfilt import Plant, design", "")],
)
def test_import(figure, program, target):
    rounds = [[seconds_to_run(p) for p in (program, "import scipy.linalg")] for _ in range(ROUNDS)]
    ours, theirs = map(min, zip(*rounds, strict=True))
    figure(f"`{program}`, in times `import scipy.linalg`", f"{ours / theirs:.2f}", target)

"""CMake names an unsupported compiler before it compiles anything."""

import shutil
import subprocess

import pytest

from support.data import ROOT


@pytest.mark.skipif(not shutil.which("cmake"), reason="needs cmake")
@pytest.mark.parametrize(
    ("name", "version", "system"),
    [
        ("GNU", "9.4.0", "Linux"),
        ("Clang", "13.0.1", "Linux"),
        ("NVHPC", "24.1", "Linux"),
        ("MSVC", "19.38", "Windows"),
        ("Clang", "18.1.0", "Windows"),
    ],
)
def test_an_unsupported_compiler_is_told_what_is_needed(name, version, system):
    facts = {"CXX_COMPILER_ID": name, "CXX_COMPILER_VERSION": version, "SYSTEM_NAME": system}
    definitions = [f"-DCMAKE_{key}={value}" for key, value in facts.items()]
    script = ROOT / "cmake" / "require_compiler.cmake"
    done = subprocess.run(["cmake", *definitions, "-P", script], capture_output=True, text=True)
    message = " ".join(done.stderr.split())
    assert done.returncode != 0
    assert f"Unsupported compiler: {name} {version} on {system}. obsfilt needs GCC 11" in message

"""The compiled core, in the build for the best instruction set that this processor has.

Its submodules, one for each stub in this folder, become attributes of this package.
"""

import importlib
import importlib.util
import os

from obsfilt._core._cpu import has_avx2


def _choose_instruction_set() -> str:
    usable = ["baseline"]
    if has_avx2() and importlib.util.find_spec(f"{__name__}._avx2"):
        usable.append("avx2")
    wanted = os.environ.get("OBSFILT_INSTRUCTION_SET") or usable[-1]
    if wanted not in usable:
        raise ImportError(
            f"OBSFILT_INSTRUCTION_SET is {wanted!r}, but this machine offers {' or '.join(usable)}"
        )
    return wanted


instruction_set = _choose_instruction_set()
_extension = importlib.import_module(f"{__name__}._{instruction_set}")
globals().update({name: getattr(_extension, name) for name in _extension.submodules})

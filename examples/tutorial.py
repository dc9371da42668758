"""Runs the code of docs/tutorial.md. Start it from the top of the repository."""

import re
from pathlib import Path

page = Path(__file__).resolve().parent.parent / "docs" / "tutorial.md"
blocks = re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.MULTILINE | re.DOTALL)
exec(compile("\n".join(blocks), page.name, "exec"), {"__name__": "__main__"})

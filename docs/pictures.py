"""Redraws docs/images by running the examples, and keeps each file small. See `make pictures`."""

import contextlib
import runpy
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
from PIL import Image

ROOT = Path(__file__).resolve().parent.parent

with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
    Path("examples").symlink_to(ROOT / "examples")
    for script in [*sorted(ROOT.glob("examples/cases/*.py")), ROOT / "examples" / "tutorial.py"]:
        runpy.run_path(str(script), run_name="__main__")
        plt.close("all")
    for picture in Path().glob("*.png"):
        with Image.open(picture) as image:
            few_colours = image.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=2)
        few_colours.save(ROOT / "docs" / "images" / picture.name, optimize=True)

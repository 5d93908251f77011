"""Draw the gallery's pictures again, by running its scripts: python docs/gallery.py [NAME...]

It needs Pillow, and what the scripts need.
"""

import shutil
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from PIL import Image

PICTURES = Path(__file__).resolve().parent / "gallery"
SCRIPTS = PICTURES.parents[1] / "scenarios"
LARGEST_PIXELS, COLOURS = (700, 1000), 128  # which keep a file small

for name in sys.argv[1:] or [picture.stem for picture in PICTURES.glob("*.png")]:
    with TemporaryDirectory() as folder:
        shutil.copytree(SCRIPTS / "meters", Path(folder, "meters"))
        subprocess.run([sys.executable, SCRIPTS / f"{name}.py"], cwd=folder, check=True)
        with Image.open(Path(folder, f"{name}.png")) as picture:
            picture.thumbnail(LARGEST_PIXELS, Image.Resampling.LANCZOS)
            picture.convert("RGB").quantize(COLOURS).save(PICTURES / f"{name}.png", optimize=True)

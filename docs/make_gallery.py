"""Draw each picture of gallery.md with the command beside it. Name some to draw only those."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

from PIL import Image

DOCS = Path(__file__).resolve().parent
WIDTH = 760  # pixels: twice the width on the page

if __name__ == "__main__":
    for file, command in re.findall(r'src="(.*?)".*`(rfeas plot .*?)`', (DOCS / "gallery.md").read_text("utf-8")):
        target = DOCS / file
        if target.stem in sys.argv[1:] or not sys.argv[1:]:
            arguments = [*shlex.split(command)[1:], "-o", target]
            subprocess.run([sys.executable, "-m", "rfeasibility", *arguments], cwd=DOCS.parent, check=True)
            picture = Image.open(target).convert("RGB")
            picture.thumbnail((WIDTH, WIDTH), Image.Resampling.LANCZOS)
            picture.quantize(256).save(target, optimize=True)  # a palette keeps the file small

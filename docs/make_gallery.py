"""Draw the pictures of gallery.md. Name some to draw only those."""

import io
import sys
import tempfile
from pathlib import Path

from PIL import Image

import rfeasibility as rf

DOCS = Path(__file__).parent
WIDTH, COLOURS = 720, 96  # pixels, and the size of a palette that keeps each file small

PICTURES = {
    "paper": ("paper/example7-three-parameters", {}),
    "heat-exchanger": ("paper/example1-heat-exchanger", {}),
    "regions": ("regions/ring-and-bar", {"show": ["inner"]}),
    "matrix": ("regions/seven-dimensions", {"axes": ["x1", "x4", "x6", "x7"], "settings": {"x2": 1}}),
    "flexibility": ("flexibility/polygon", {"show": ["nominal", "index", "critical"]}),
    "probability": ("probability/uncertain-model", {"level": 0.9}),
    "balances": ("balances/cstr-any-state", {}),
    "dynamic": ("dynamic/fed-batch-control", {}),
    "trajectory": ("dynamic/second-order-batch", {"kind": "trajectory"}),
    "design": ("design/pump-and-pipe", {}),
}


def draw(name, scratch):
    if name == "fitted":
        specs = ["yield >= 0.8", "impurity <= 0.1"]
        file = scratch / "fitted.yaml"
        rf.fit(DOCS / "reactor-runs.csv", inputs=["T", "t"], specs=specs, degree=3, confidence=0.95, output=file)
        options = {"show": ["inner"]}
    else:
        stem, options = PICTURES[name]
        file = DOCS.parent / "problems" / f"{stem}.yaml"
    picture = Image.open(io.BytesIO(rf.plot(rf.load(file), output=scratch / "a.png", **options).png)).convert("RGB")
    picture.thumbnail((WIDTH, WIDTH), Image.Resampling.LANCZOS)
    picture.quantize(COLOURS, Image.Quantize.FASTOCTREE).save(DOCS / "gallery" / f"{name}.png", optimize=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        for name in sys.argv[1:] or [*PICTURES, "fitted"]:
            draw(name, Path(folder))

"""Renew the pictures of docs/gallery.md from the results of the demos, small enough to keep.

    python scripts/gallery.py [FOLDER]

FOLDER holds one folder for each demo, as `results` does. A picture that it lacks stays as it is.
"""

import re
import sys
from pathlib import Path

from PIL import Image

DOCS = Path(__file__).parent.parent / "docs"
WIDTH = 1500


def main() -> None:
    results = Path(sys.argv[1] if len(sys.argv) > 1 else "results")
    for name in re.findall(r"\(images/([\w-]+)\.png\)", (DOCS / "gallery.md").read_text("utf-8")):
        demo, _, picture = name.partition("-")
        found = sorted((results / demo).rglob(f"{picture or demo}.png"))
        if not found:
            print(f"{name}: no such picture in {results / demo}")
            continue
        # The demo's own picture lies above a run's standard figure of the same name.
        image = Image.open(min(found, key=lambda path: len(path.parts))).convert("RGB")
        image.thumbnail((WIDTH, WIDTH), Image.Resampling.LANCZOS)
        # Maps need many more colours than curves, and would show bands with 256.
        reduced = image.quantize(256, Image.Quantize.FASTOCTREE, dither=Image.Dither.NONE)
        has_maps = image.getcolors(20_000) is None
        (image if has_maps else reduced).save(DOCS / "images" / f"{name}.png", optimize=True)


if __name__ == "__main__":
    main()

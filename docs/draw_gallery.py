"""Runs every example, and writes gallery.md with its headline and its main picture. It takes about 20 minutes.

With the names of some examples as arguments, it runs only those, and keeps the other entries.
"""

import io
import re
import sys
from pathlib import Path

from PIL import Image

import acfem
from acfem.runs.examples import examples

DOCS = Path(__file__).parent
INTRODUCTION = """# Gallery

Each of these examples comes with acfem. `acfem examples NAME` copies its scenario, and `acfem run NAME.toml` gives the
answer and the picture that are shown here, with a report and further pictures.
"""
_DOTS_PER_INCH, _COLOURS = 90, 128  # these keep each picture below about 100 kB


def draw_entry(name: str, description: str) -> str:
    result = acfem.run(DOCS.parent / "scenarios" / f"{name}.toml")
    acfem.plot(result).savefig(buffer := io.BytesIO(), format="png", dpi=_DOTS_PER_INCH)
    picture = Image.open(buffer).convert("RGB").quantize(_COLOURS, Image.Quantize.FASTOCTREE)
    picture.save(DOCS / "images" / "gallery" / f"{name}.png", optimize=True)
    answer = f"> {result.headline}\n\n" if "headline" in result.values else ""
    return f"## {name}\n\n{description}.\n\n{answer}![The main picture of {name}](images/gallery/{name}.png)\n"


def main(wanted: list[str]) -> None:
    page = DOCS / "gallery.md"
    (DOCS / "images" / "gallery").mkdir(exist_ok=True)
    earlier = re.split(r"\n(?=## )", page.read_text("utf-8"))[1:] if page.exists() else []
    entries = {entry.split()[1]: entry for entry in earlier}
    for name in wanted or examples():
        entries[name] = draw_entry(name, examples()[name])
        page.write_text("\n".join([INTRODUCTION, *(entries[one] for one in examples() if one in entries)]), "utf-8")


if __name__ == "__main__":
    main(sys.argv[1:])

"""Redraw docs/pictures/ by running the code of each page that saves a figure."""

import contextlib
import re
from pathlib import Path

import matplotlib.pyplot as plt
from PIL import Image

DOCS = Path(__file__).resolve().parents[1]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)


def main():
    plt.switch_backend("agg")
    plt.rcParams["savefig.dpi"] = 90
    for page in sorted(DOCS.glob("*.md")):
        code = "\n".join(BLOCK.findall(page.read_text(encoding="utf-8")))
        names = re.findall(r'savefig\("([\w-]+\.png)"', code)
        if not names:
            continue
        with contextlib.chdir(DOCS / "pictures"):
            exec(compile(code, str(page), "exec"), {"__name__": "__main__"})
            for name in names:
                # A palette makes the file a third of the size.
                small = Image.open(name).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE)
                small.save(name, optimize=True)
                print(f"drew docs/pictures/{name}")
        plt.close("all")


if __name__ == "__main__":
    main()

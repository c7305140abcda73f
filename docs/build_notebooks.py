"""Run notebooks from their text, `notebooks/*.py`, and save each with its output as a small .ipynb file."""

import argparse
import base64
import io
from pathlib import Path

import jupytext
import nbformat
from nbclient import NotebookClient
from PIL import Image

NOTEBOOKS = Path(__file__).parent.parent / "notebooks"


def _with_palette(png: str) -> str:
    """A plot needs few colours, and a palette makes it a third of the size."""
    image, smaller = Image.open(io.BytesIO(base64.b64decode(png))).convert("RGB"), io.BytesIO()
    image.quantize(128, Image.Quantize.FASTOCTREE, dither=Image.Dither.NONE).save(smaller, "png", optimize=True)
    return base64.b64encode(smaller.getvalue()).decode()


def build(source: Path, out: Path) -> None:
    notebook = jupytext.read(source)
    NotebookClient(notebook, timeout=None, record_timing=False).execute()
    notebook.metadata = {"kernelspec": notebook.metadata.kernelspec}
    for number, cell in enumerate(notebook.cells):
        cell.id, cell.metadata = f"cell-{number}", {}
        if "outputs" in cell:  # the notebooks print their tables, so HTML is a progress bar
            cell.outputs = [output for output in cell.outputs if "text/html" not in output.get("data", {})]
        for output in cell.get("outputs", []):
            if output.get("name") == "stderr":
                raise SystemExit(f"{source.name} warns: {output.text}")
            if "image/png" in output.get("data", {}):
                output.data["image/png"] = _with_palette(output.data["image/png"])
    nbformat.write(notebook, out / f"{source.stem}.ipynb")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sources", nargs="*", type=Path, default=sorted(NOTEBOOKS.glob("*.py")))
    parser.add_argument("--out", type=Path, default=NOTEBOOKS)
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    for path in options.sources:
        print(path.name, flush=True)
        build(path, options.out)

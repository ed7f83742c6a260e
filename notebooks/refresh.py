"""Run the notebooks, and store their outputs in them.

    python notebooks/refresh.py [NAME ...]

It needs the extra ``.[test]``. Each notebook runs in a fresh kernel and in a temporary folder.
"""

import sys
import tempfile
from pathlib import Path

import nbclient
import nbformat

FOLDER = Path(__file__).parent


def is_progress_bar(output: nbformat.NotebookNode) -> bool:
    """The sampler shows its bar and the bar's style sheet as two outputs."""
    html = output.get("data", {}).get("text/html", "")
    return 'class="nutpie"' in html or ".nutpie" in html


def refresh(path: Path) -> None:
    notebook = nbformat.read(path, as_version=4)
    metadata = dict(notebook.metadata)
    with tempfile.TemporaryDirectory() as folder:
        nbclient.execute(notebook, cwd=folder, record_timing=False, timeout=900)
    notebook.metadata = metadata  # without this machine's versions
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs = [output for output in cell.outputs if not is_progress_bar(output)]
    nbformat.write(notebook, path)


if __name__ == "__main__":
    for path in [FOLDER / f"{name}.ipynb" for name in sys.argv[1:]] or FOLDER.glob("*.ipynb"):
        refresh(path)
        print(f"{path.name}: {path.stat().st_size / 1000:.0f} kB")

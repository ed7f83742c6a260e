from pathlib import Path

import nbclient
import nbformat
import pytest

NOTEBOOKS = Path(__file__).parents[1] / "notebooks"


@pytest.mark.slow
def test_the_quickstart_runs(tmp_path):
    notebook = nbformat.read(NOTEBOOKS / "quickstart.ipynb", as_version=4)
    nbclient.execute(notebook, cwd=tmp_path, timeout=900)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any(
        "Chains" in each.get("data", {}).get("text/html", "") for each in outputs
    )  # progress
    assert sum("image/png" in each.get("data", {}) for each in outputs) == 2
    assert outputs[-1]["data"]["text/plain"] == "True"

from pathlib import Path

import nbclient
import nbformat
import pytest

pytestmark = pytest.mark.slow

NOTEBOOKS = sorted((Path(__file__).parents[2] / "notebooks").glob("*.ipynb"))
FRESH = 'get_ipython().run_line_magic("reset", "-f")'


@pytest.fixture(scope="module")
def executed(tmp_path_factory):
    """Every notebook, run in one kernel so that imports are paid for once."""
    notebooks = {path.stem: nbformat.read(path, as_version=4) for path in NOTEBOOKS}
    together = nbformat.v4.new_notebook()
    for notebook in notebooks.values():
        assert not any(cell.get("outputs") for cell in notebook.cells), "commit it without outputs"
        together.cells += [nbformat.v4.new_code_cell(FRESH), *notebook.cells]
    folder = tmp_path_factory.mktemp("notebooks")
    options = {"resources": {"metadata": {"path": folder}}, "allow_errors": True}
    nbclient.NotebookClient(together, timeout=900, **options).execute()
    return notebooks


def shown(cell, form):
    return [each["data"][form] for each in cell.get("outputs", []) if form in each.get("data", {})]


@pytest.mark.parametrize("name", [path.stem for path in NOTEBOOKS])
def test_a_notebook_converges_and_shows_each_plot_once(executed, name):
    for cell in executed[name].cells:
        for output in cell.get("outputs", []):
            assert output.output_type != "error", "\n".join(output.traceback)
            assert "NOT converged" not in output.get("text", "")
        if cell.cell_type == "code" and ".plot(" in cell.source:
            assert len(shown(cell, "image/png")) == 1, cell.source


def test_the_quickstart_shows_tables_and_repeats_its_reserve(executed):
    cells = executed["quickstart"].cells
    html = "".join(text for cell in cells for text in shown(cell, "text/html"))
    assert all(text in html for text in ("Chains", "Converged", "Total reserve"))
    assert shown(cells[-1], "text/plain") == ["True"]

"""The notebooks run, and keep outputs that are fit to publish.

``python notebooks/refresh.py`` stores new outputs.
"""

import re
from pathlib import Path

import nbclient
import nbformat
import pytest

NOTEBOOKS = {
    path.stem: path for path in sorted((Path(__file__).parents[2] / "notebooks").glob("*.ipynb"))
}
FRESH = 'get_ipython().run_line_magic("reset", "-f")'
MOST_BYTES = 300_000
LOCAL_PATH = re.compile(
    r"(?<![\w<.])(/(home|Users|root|tmp|var|usr|opt|mnt|private|work)/|[A-Z]:\\)|site-packages"
)
PUBLISHED_FORMS = {"text/plain", "text/html", "image/png"}

each_notebook = pytest.mark.parametrize("name", NOTEBOOKS)


def read(name):
    return nbformat.read(NOTEBOOKS[name], as_version=4)


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def shown(cell, form):
    return [each["data"][form] for each in cell.get("outputs", []) if form in each.get("data", {})]


def written(cell):
    """All that a cell's outputs say in words."""
    printed = [output.get("text", "") for output in cell.outputs]
    return "\n".join([*printed, *shown(cell, "text/plain"), *shown(cell, "text/html")])


def assert_converges_and_shows_each_plot_once(notebook):
    for cell in code_cells(notebook):
        for output in cell.outputs:
            assert output.output_type != "error", "\n".join(output.traceback)
        assert "NOT converged" not in written(cell)
        assert "did not converge" not in written(cell)
        if ".plot(" in cell.source:
            assert len(shown(cell, "image/png")) == 1, cell.source


@pytest.fixture(scope="module")
def executed(tmp_path_factory):
    """Every notebook, run in one kernel so that imports are paid for once."""
    notebooks = {name: read(name) for name in NOTEBOOKS}
    together = nbformat.v4.new_notebook()
    for notebook in notebooks.values():
        for cell in code_cells(notebook):
            cell.outputs = []
        together.cells += [nbformat.v4.new_code_cell(FRESH), *notebook.cells]
    folder = tmp_path_factory.mktemp("notebooks")
    options = {"resources": {"metadata": {"path": folder}}, "allow_errors": True}
    nbclient.NotebookClient(together, timeout=900, **options).execute()
    return notebooks


@pytest.mark.slow
@each_notebook
def test_a_notebook_converges_and_shows_each_plot_once(executed, name):
    assert_converges_and_shows_each_plot_once(executed[name])


@pytest.mark.slow
def test_the_quickstart_shows_progress_and_tables_and_repeats_its_reserve(executed):
    cells = code_cells(executed["quickstart"])
    html = "".join(text for cell in cells for text in shown(cell, "text/html"))
    assert all(text in html for text in ("Chains", "Converged", "Total reserve"))
    assert shown(cells[-1], "text/plain") == ["True"]


@each_notebook
def test_a_notebook_keeps_the_outputs_of_one_whole_run(name):
    notebook = read(name)
    cells = code_cells(notebook)
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    assert sum(bool(cell.outputs) for cell in cells) > len(cells) / 2
    assert_converges_and_shows_each_plot_once(notebook)


@each_notebook
def test_the_stored_outputs_are_small_and_clean(name):
    assert NOTEBOOKS[name].stat().st_size < MOST_BYTES
    for cell in code_cells(read(name)):
        assert not LOCAL_PATH.search(written(cell)), cell.source
        assert not re.search("nutpie|<progress|<script", written(cell)), cell.source
        for output in cell.outputs:
            assert output.get("name") != "stderr", output.text
            assert set(output.get("data", {})) <= PUBLISHED_FORMS, cell.source


@each_notebook
def test_a_notebook_has_one_title_and_uses_only_the_public_api(name):
    notebook = read(name)
    prose = "\n".join(cell.source for cell in notebook.cells if cell.cell_type == "markdown")
    assert prose.startswith("# ") and len(re.findall("^# ", prose, re.MULTILINE)) == 1
    for cell in code_cells(notebook):
        assert not re.search(r"bayes_reserve\.|\._[a-z]", cell.source), cell.source

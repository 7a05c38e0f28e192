import json
import sys

import nbformat
import pytest
from nbclient import NotebookClient

from tests.support.cases import ROOT

each_notebook = pytest.mark.parametrize(
    "path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.stem
)


@pytest.fixture
def kernel(tmp_path, monkeypatch):
    """The name of a kernel on this interpreter, whatever kernels the user has installed."""
    folder = tmp_path / "jupyter" / "kernels" / "current"
    folder.mkdir(parents=True)
    command = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    (folder / "kernel.json").write_text(json.dumps({"argv": command, "display_name": "current"}))
    monkeypatch.setenv("JUPYTER_PATH", str(tmp_path / "jupyter"))
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / "ipython"))
    monkeypatch.delenv("MPLBACKEND", raising=False)
    return folder.name


@each_notebook
def test_a_notebook_is_stored_without_outputs(path):
    cells = [cell for cell in nbformat.read(path, as_version=4).cells if cell.cell_type == "code"]
    assert cells
    assert not any(cell.outputs or cell.execution_count for cell in cells)


@each_notebook
def test_a_notebook_runs_in_an_empty_folder_and_draws_its_figures(path, kernel, tmp_path):
    notebook = nbformat.read(path, as_version=4)
    NotebookClient(notebook, kernel_name=kernel, timeout=300).execute(cwd=str(tmp_path))
    nbformat.write(notebook, tmp_path / path.name)
    plots = [cell for cell in notebook.cells if cell.cell_type == "code" and ".plot" in cell.source]
    assert plots
    for cell in plots:
        assert sum("image/png" in output.get("data", {}) for output in cell.outputs) == 1, cell.source

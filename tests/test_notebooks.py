import os
import sys
from pathlib import Path

import nbformat
import pytest
from jupyter_client import AsyncKernelManager
from jupyter_core.utils import run_sync
from nbclient import NotebookClient

NOTEBOOKS = sorted(Path(__file__).parents[1].glob("notebooks/*.ipynb"))
POINTABLE = [path for path in NOTEBOOKS if "RESULTS = None" in path.read_text("utf-8")]


@pytest.fixture(scope="module")
def execute(tmp_path_factory):
    """Run notebooks from a clean namespace, but in one kernel, which imports torch only once."""
    kernel = AsyncKernelManager()
    kernel.kernel_spec.argv[0] = sys.executable
    env = os.environ | {"MPLBACKEND": "module://matplotlib_inline.backend_inline"}  # as in Jupyter
    run_sync(kernel.start_kernel)(cwd=tmp_path_factory.mktemp("notebooks"), env=env)

    def run(notebook):
        notebook.cells.insert(0, nbformat.v4.new_code_cell("%reset -f"))
        client = NotebookClient(notebook, km=kernel, timeout=600)
        try:
            return client.execute()
        finally:
            client.kc.stop_channels()

    yield run
    run_sync(kernel.shutdown_kernel)(now=True)


@pytest.fixture(scope="module")
def results(command, tmp_path_factory):
    out = tmp_path_factory.mktemp("run")
    small = ["data.runs=[1]", "data.rate=100", "data.montage=7", "data.n_classes=3"]
    command(*small, "model=csp_lda", "report=false", f"out={out}")
    return out


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_is_kept_without_outputs_and_runs(path, execute):
    notebook = nbformat.read(path, as_version=4)
    assert not any(cell.get("outputs") for cell in notebook.cells)
    outputs = [output for cell in execute(notebook).cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)


@pytest.mark.parametrize("path", POINTABLE, ids=lambda path: path.stem)
def test_one_changed_line_points_a_notebook_at_a_result_folder(path, execute, results):
    notebook = nbformat.read(path, as_version=4)
    for cell in notebook.cells:
        cell.source = cell.source.replace("RESULTS = None", f"RESULTS = {str(results)!r}")
    notebook.cells.append(nbformat.v4.new_code_cell("assert trials.X.shape[1] == 7"))
    execute(notebook)

"""Run the notebooks again and save their outputs in place: python notebooks/execute.py [FILES]."""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import nbformat
from nbclient import NotebookClient

NOTEBOOKS = sorted(Path(__file__).parent.glob("*.ipynb"))


def executed(path):
    """The notebook after a run in an empty folder, without what differs from machine to machine."""
    notebook = nbformat.read(path, as_version=4)
    with TemporaryDirectory() as folder:
        NotebookClient(notebook, record_timing=False, coalesce_streams=True).execute(cwd=folder)
    notebook.metadata.pop("widgets", None)
    notebook.metadata.language_info = {"name": "python"}
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs = [output for output in cell.outputs if _lasts(output)]
    return notebook


def _lasts(output):
    """Progress bars and live plots do not. Warnings, which hold paths, are passed on instead."""
    if output.get("name") == "stderr":
        sys.stderr.write(output.text)
        return False
    is_bar = "application/vnd.jupyter.widget-view+json" in output.get("data", {})
    return not is_bar and "krigopt_gpu" not in output.get("metadata", {})


if __name__ == "__main__":
    for path in sys.argv[1:] or NOTEBOOKS:
        nbformat.write(executed(path), path)
        print(path)

"""Runs the case studies and stores their outputs, which the manual shows. Name some to run only those."""

import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient

FOLDER = Path(__file__).parent.parent / "case-studies"

for path in sorted(FOLDER.glob("*.ipynb")):
    if path.stem in sys.argv[1:] or len(sys.argv) == 1:
        book = nbformat.read(path, 4)
        NotebookClient(book, record_timing=False, resources={"metadata": {"path": FOLDER}}).execute()
        for cell in (cell for cell in book.cells if cell.cell_type == "code"):
            # Warnings name files on the computer that ran them.
            cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
        nbformat.write(book, path)

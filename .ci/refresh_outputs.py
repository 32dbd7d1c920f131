"""Run notebooks, each in a new kernel, and save their outputs. A notebook that fails is left as it was."""

import argparse
import os
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory

import nbformat
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError, CellTimeoutError, DeadKernelError
from nbformat import NotebookNode
from traitlets.config import Config

ROOT = Path(__file__).resolve().parents[1]
CELL_SECONDS = 600  # enough for a cell that has to compile every kernel
COMPILING_NOTICE = "rdc_qcqp: compiling the solver's kernels"


def is_passing_remark(output: NotebookNode) -> bool:
    """A progress bar, or the notice of compilation. They tell of the computer, not of the code."""
    return output.get("name") == "stderr" and ("\r" in output.text or output.text.startswith(COMPILING_NOTICE))


def tidied(outputs: list[NotebookNode]) -> list[NotebookNode]:
    """The outputs without what differs from run to run: remarks, counts, and where a stream was flushed."""
    kept: list[NotebookNode] = []
    for output in outputs:
        if is_passing_remark(output):
            continue
        if "execution_count" in output:
            output.execution_count = None
        if output.output_type == "stream" and kept and kept[-1].get("name") == output.name:
            kept[-1].text += output.text
        else:
            kept.append(output)
    return kept


def run(notebook: NotebookNode, folder: Path) -> None:
    """Run a notebook in `folder`. Where the system has them, the kernel talks through private sockets and not TCP."""
    with TemporaryDirectory() as private:
        sockets = {"transport": "ipc", "ip": f"{private}/kernel"} if os.name == "posix" else {}
        settings = Config({"KernelManager": sockets})
        NotebookClient(notebook, config=settings, timeout=CELL_SECONDS).execute(cwd=str(folder))


def refresh(page: Path) -> str:
    """Run one notebook and save it. Returns what went wrong, if anything."""
    saved, fresh = nbformat.read(page, as_version=4), nbformat.read(page, as_version=4)
    if not any(cell.cell_type == "code" for cell in saved.cells):
        return ""
    try:
        run(fresh, page.parent)
    except (CellExecutionError, CellTimeoutError, DeadKernelError) as error:
        return f"{page} failed, and is unchanged:\n{error}"
    for cell, ran in zip(saved.cells, fresh.cells, strict=True):
        if cell.cell_type == "code":
            cell.update(outputs=tidied(ran.outputs), execution_count=None)
    page.write_text(nbformat.writes(saved) + "\n", encoding="utf-8", newline="\n")
    return ""


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("paths", nargs="*", type=Path, help="notebooks, or folders of them; by default, nbs")
    parser.add_argument("--workers", type=int, default=2, help="notebooks to run at once")
    asked = parser.parse_args()
    pages: list[Path] = []
    for path in asked.paths or [ROOT / "nbs"]:
        if not path.exists():
            parser.error(f"{path} does not exist")
        found = sorted(path.rglob("*.ipynb")) if path.is_dir() else [path]
        pages += [page for page in found if ".ipynb_checkpoints" not in page.parts]

    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # as in the tests
    failures = 0
    with ProcessPoolExecutor(asked.workers) as pool:
        for page, fault in zip(pages, pool.map(refresh, pages), strict=True):
            print(fault or page, flush=True)
            failures += bool(fault)
    print(f"Refreshed {len(pages) - failures} of {len(pages)} notebooks.")
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())

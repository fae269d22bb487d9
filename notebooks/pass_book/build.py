"""``make book``: check the stored results, run the notebooks, and render the book.

With ``--refresh``, instead store new outputs in the notebooks themselves, for nbval to compare.
"""

import shutil
import subprocess
import sys
from pathlib import Path
from typing import Any

import nbformat
from joblib import Parallel, delayed

from . import BUILD, NOTEBOOKS
from .freshness import StaleResultsError, check_all

ROOT, SOURCE = NOTEBOOKS.parent, BUILD / "src"


def _tidy(file: Path) -> None:
    """Remove papermill's record of the run, which holds times and local paths."""
    notebook = nbformat.read(file, 4)
    notebook.cells = [c for c in notebook.cells if "injected-parameters" not in c.metadata.tags]
    notebook.metadata = {
        "kernelspec": notebook.metadata.kernelspec,
        "language_info": {"name": "python", "pygments_lexer": "ipython3"},
    }
    for cell in notebook.cells:
        cell.metadata = {k: v for k, v in cell.metadata.items() if k in ("tags", "mystnb") and v}
    nbformat.write(notebook, file)


def _execute(notebook: Path, export: bool) -> None:
    output = SOURCE / "notebooks" / notebook.name
    command = [sys.executable, "-m", "papermill", str(notebook), output.name, "--no-progress-bar"]
    if export and "export_dir = None" in notebook.read_text("utf-8"):
        command += ["-p", "export_dir", "downloads"]
    done = subprocess.run(command, cwd=output.parent, capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(f"{notebook.name} failed:\n{done.stderr[-3000:]}")
    _tidy(output)
    print(f"ran: {notebook.name}", flush=True)


def _execute_all(notebooks: Any, export: bool) -> None:
    shutil.rmtree(SOURCE, ignore_errors=True)
    (SOURCE / "notebooks").mkdir(parents=True)
    Parallel(-1, prefer="threads")(delayed(_execute)(file, export) for file in notebooks)


def render() -> None:
    """Turn the executed notebooks and the prose into HTML. A warning is an error."""
    shutil.copytree(ROOT / "book", SOURCE / "book", dirs_exist_ok=True)
    shutil.rmtree(BUILD / "_build", ignore_errors=True)
    command = [sys.executable, "-c", "from jupyter_book.cli.main import main; main()", "build"]
    command += [str(SOURCE), "--config", "_config.yml", "--toc", "book/_toc.yml"]
    command += ["--path-output", str(BUILD), "-W", "-n", "--keep-going", "-q"]
    if subprocess.run(command, cwd=ROOT).returncode:
        raise SystemExit("the book did not build cleanly")


def main(arguments: list[str]) -> None:
    notebooks = sorted(NOTEBOOKS.glob("*.ipynb"))
    if arguments[:1] == ["--refresh"]:
        notebooks = [Path(name).resolve() for name in arguments[1:]] or notebooks
        _execute_all(notebooks, export=False)
        for file in notebooks:
            shutil.copyfile(SOURCE / "notebooks" / file.name, file)
        return
    try:
        check_all()
    except (StaleResultsError, FileNotFoundError) as error:
        raise SystemExit(f"error: {error}") from None
    _execute_all(notebooks, export=True)
    render()
    print("Open build/_build/html/index.html")


if __name__ == "__main__":
    main(sys.argv[1:])

"""What the book needs besides the library: its studies, their stored results, and its build.

It is installed so that a notebook finds it from any folder. It is not a public interface.
"""

from pathlib import Path

NOTEBOOKS = Path(__file__).resolve().parents[1]
if not (NOTEBOOKS / "results").is_dir():  # installed from a wheel: look for a checkout around us
    folders = (folder / "notebooks" for folder in (Path.cwd(), *Path.cwd().parents))
    NOTEBOOKS = next((f for f in folders if (f / "pass_book").is_dir()), NOTEBOOKS)
RESULTS = NOTEBOOKS / "results"
BUILD = NOTEBOOKS.parent / "build"

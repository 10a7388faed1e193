"""The project's own files."""

import tomllib
from pathlib import Path

TOP = Path(__file__).parents[2]
PYPROJECT = tomllib.loads((TOP / "pyproject.toml").read_text("utf-8"))


def source_files():
    """Return every Python file that is installed."""
    folders = PYPROJECT["tool"]["setuptools"]["package-dir"].values()
    return [path for folder in folders for path in (TOP / folder).rglob("*.py")]

"""Make a virtual environment that has tauwatch's dependencies and test tools, but not tauwatch.

    python scripts/environment.py FOLDER [--lowest] [--python VERSION_OR_PATH]

With --lowest, each dependency is the lowest version that pyproject.toml allows. It needs uv.
"""

import argparse
import re
import subprocess
import sys
import tomllib
from pathlib import Path

PYPROJECT = Path(__file__).parents[1] / "pyproject.toml"
_NOT_FOR_USERS = ("dev", "benchmark")


def requirements(lowest: bool) -> list[str]:
    """Return what a user installs with every extra, and then the test tools."""
    project = tomllib.loads(PYPROJECT.read_text("utf-8"))["project"]
    extras = project["optional-dependencies"]
    needed = project["dependencies"]
    needed += [line for name in extras if name not in _NOT_FOR_USERS for line in extras[name]]
    if lowest:
        needed = [re.sub("[>~]=", "==", line, count=1) for line in needed]
    return needed + extras["dev"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--lowest", action="store_true")
    parser.add_argument("--python", default=sys.executable)
    options = parser.parse_args()
    python = ["--python", options.python]
    made = subprocess.run(["uv", "venv", "--quiet", "--clear", *python, options.folder])
    install = ["uv", "pip", "install", "--quiet", "--python", options.folder]
    sys.exit(made.returncode or subprocess.run(install + requirements(options.lowest)).returncode)


if __name__ == "__main__":
    main()

"""The last release, taken from the git history, to run beside the present code."""

import io
import os
import subprocess
import tarfile
import tempfile
from pathlib import Path

RELEASE = "38ee1b7"


def release_environment():
    """One in which `tauwatch` is the release. Its files and compiled kernels are kept."""
    folder = Path(__file__).parents[2] / ".servers" / f"release-{RELEASE}"
    if not folder.exists():
        folder.parent.mkdir(exist_ok=True)
        archive = subprocess.check_output(
            ["git", "archive", RELEASE], cwd=Path(__file__).parents[2]
        )
        unfinished = Path(tempfile.mkdtemp(dir=folder.parent))
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(unfinished / "tauwatch", filter="data")
        unfinished.rename(folder)
    return os.environ | {"PYTHONPATH": str(folder)}


def both_versions():
    """The environment of each by its name, the release first."""
    return {RELEASE: release_environment(), "now": dict(os.environ)}


def print_ratio(what, figures, unit, digits=1):
    """`figures` are the release's and the present one's."""
    before, now = figures
    print(
        f"{what}: {before:,.{digits}f} {unit} in {RELEASE}, and {now:,.{digits}f} now; "
        f"ratio {now / before:.3f}, or 1 to {before / now:.2f}",
        flush=True,
    )

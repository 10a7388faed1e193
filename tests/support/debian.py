"""Real servers: those on the PATH, or Debian's packages, unpacked without root."""

import functools
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest
from filelock import FileLock

from support.servers import wait_until

_CACHE = Path(__file__).parents[2] / ".servers"
_APT = ["apt-get", f"-oDir::State::Lists={_CACHE}/lists", f"-oDir::Cache={_CACHE}/cache"]


@functools.cache
def find_program(name, package):
    """Its path. Where it cannot be had the test is skipped, or fails if CI is set."""
    _CACHE.mkdir(exist_ok=True)
    folders = [os.environ["PATH"], "/usr/sbin", *(_CACHE / package).glob("usr/*bin")]
    if found := shutil.which(name, path=os.pathsep.join(map(str, folders))):
        return found
    try:
        with FileLock(_CACHE / "lock"):  # the tests run side by side
            if not (_CACHE / package).exists():
                _fetch(package)
        (found,) = (_CACHE / package).glob(f"usr/*bin/{name}")
    except (OSError, subprocess.SubprocessError) as error:
        give_up = pytest.fail if os.environ.get("CI") else pytest.skip
        give_up(f"{name} is not on the PATH, and Debian's package could not be had: {error}")
    return str(found)


def _fetch(package):
    """With those of its libraries that this system lacks."""
    for folder in ("lists/partial", "cache/archives/partial"):
        (_CACHE / folder).mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=_CACHE) as folder:
        run = functools.partial(
            subprocess.run, cwd=folder, capture_output=True, text=True, timeout=600, check=True
        )
        run([*_APT, "update"], check=False)  # a source that fails need not be the one that has it
        plan = run([*_APT, "--simulate", "--no-install-recommends", "install", package]).stdout
        needed = [line.split()[1] for line in plan.splitlines() if line.startswith("Inst lib")]
        run([*_APT, "download", package, *needed])
        for archive in Path(folder).glob("*.deb"):
            run(["dpkg", "-x", archive, package])
        for program in Path(folder, package).glob("usr/bin/prometheus-*"):
            # It has no option for where its templates are. This path is as long, but relative.
            installed, unpacked = b"/usr/share/prometheus/", b"usr//share/prometheus/"
            program.write_bytes(program.read_bytes().replace(installed, unpacked))
        Path(folder, package).rename(_CACHE / package)


def environment(package):
    libraries = [path for path in (_CACHE / package).glob("**/lib/*-linux-*") if path.is_dir()]
    return os.environ | {"LD_LIBRARY_PATH": os.pathsep.join(map(str, libraries))}


class Daemon:
    """A subclass gives its `program`, `package` and `arguments`, and says when it `answers`."""

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()

    def start(self):
        program = Path(find_program(self.program, self.package))
        with tempfile.NamedTemporaryFile() as log:
            self.process = subprocess.Popen(
                [program, *self.arguments],
                cwd=_CACHE / self.package if program.is_relative_to(_CACHE) else None,
                env=environment(self.package),
                stdout=log,
                stderr=log,
            )
            wait_until(lambda: self.process.poll() is not None or self.answers())
            assert self.process.poll() is None, Path(log.name).read_text()[-1000:]

    def stop(self):
        self.process.terminate()
        self.process.wait()

    def kill(self):
        self.process.kill()
        self.process.wait()

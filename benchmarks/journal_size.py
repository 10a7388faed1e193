"""The bytes that a sample takes in the journal, from a socket, beside the last release."""

import gzip
import signal
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from support.reference import SHARED_DATA
from support.release import both_versions, print_ratio
from support.servers import Running, tagged_lines, wait_until
from support.streams import listeners, write_streams_config


def records() -> Iterator[tuple[str, list[str]]]:
    """Yield the readings of the real records at hand, and of pure noise in two spellings."""
    for path in sorted(SHARED_DATA.glob("stable32/*/*.gz")):
        lines = gzip.decompress(path.read_bytes()).decode().splitlines()
        yield path.parent.name, [line.split()[-1] for line in lines if line.strip()[:1] not in "#"]
    noise = (1e-9 * np.random.default_rng(0).normal(size=200_000)).tolist()
    yield "noise in 15 digits", [f"{value:+.14E}" for value in noise]
    yield "noise in up to 17 digits", list(map(repr, noise))


def bytes_a_sample(readings: list[str], env: dict[str, str]) -> float:
    """Return the size of the journal's files after a clean stop, over the number of samples."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        config = write_streams_config(folder, instruments := listeners(stack, 1))
        service = stack.enter_context(Running(folder, "run", config, env=env))
        stack.enter_context(instruments[0].accept()[0]).sendall(tagged_lines(readings).encode())
        wait_until(lambda: service.status()["channels"]["c0"]["stored"] == len(readings))
        service.process.send_signal(signal.SIGTERM)
        service.process.wait()
        return sum(path.stat().st_size for path in folder.glob("data/journal*")) / len(readings)


if __name__ == "__main__":
    for name, readings in records():
        sizes = [bytes_a_sample(readings, env) for env in both_versions().values()]
        print_ratio(f"{name}, {len(readings):,} samples", sizes, "bytes a sample")

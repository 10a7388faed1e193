"""How fast `tauwatch run` takes in 16 streams, beside the last release.

A further instrument sends a reading now and then, to show that the flood does not starve it.
"""

import tempfile
import threading
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from support.influxd import Influxd
from support.release import both_versions, print_ratio
from support.servers import Running, tagged_lines
from support.streams import listeners, write_streams_config

INSTRUMENTS, EACH = 16, 100_000


def service_s(
    folder: Path, values: list[float], env: dict[str, str]
) -> tuple[dict[str, float], float]:
    """Return the time until each stage has every sample, and the slow instrument's worst wait."""
    lines = tagged_lines(f"{value:+.14E}" for value in values).encode()
    reached_s: dict[str, float] = {}
    with ExitStack() as stack:
        influxd, instruments = (
            stack.enter_context(Influxd(folder)),
            listeners(stack, INSTRUMENTS + 1),
        )
        config = write_streams_config(folder, instruments, influxd.config(folder))
        service = stack.enter_context(Running(folder, "run", config, env=env))
        *floods, slow = (stack.enter_context(one.accept()[0]) for one in instruments)
        slow.sendall(tagged_lines(values[:200]).encode())
        service.stability_with(f"c{INSTRUMENTS}", 200)  # the first use ever compiles the kernels
        started_s = sent_s = time.perf_counter()
        sent, longest_s, last_mjd = 200, 0.0, 60000 + (len(values) - 1.5) / 86400
        for flood in floods:
            threading.Thread(target=flood.sendall, args=(lines,)).start()
        while len(reached_s) < 3 and time.perf_counter() < started_s + 600:
            time.sleep(0.25)
            status, now_s = service.status(), time.perf_counter()
            *channels, other = status["channels"].values()
            if other["stored"] == sent:
                slow.sendall(tagged_lines(values[sent : sent + 1], sent).encode())
                sent, sent_s, longest_s = sent + 1, now_s, max(longest_s, now_s - sent_s)
            stored = all(channel["stored"] == len(values) for channel in channels)
            stages = {
                "to the journal": stored,
                "to the results": all((c["last_mjd"] or 0) > last_mjd for c in channels),
                "to InfluxDB": stored and status["influxdb"]["pending"] <= 1,
            }
            for stage in filter(stages.get, stages):
                reached_s.setdefault(stage, now_s - started_s)
    return reached_s, longest_s


def main() -> None:
    values = (2.8e-7 + 1e-11 * np.random.default_rng(0).normal(size=EACH)).tolist()
    runs = []
    for env in both_versions().values():
        with tempfile.TemporaryDirectory() as name:
            runs.append(service_s(Path(name), values, env))
    times_s, waits_s = zip(*runs, strict=True)
    for stage in times_s[0]:
        print_ratio(stage, [INSTRUMENTS * EACH / run[stage] for run in times_s], "samples/s", 0)
    print_ratio("a slow instrument's longest wait to be seen stored", waits_s, "s")


if __name__ == "__main__":
    main()

"""A simulated, untidy year of a 1PPS record at 1 Hz, from the readings to the results.

    python benchmarks/year.py [tagged | counter] [DAYS]

It has ten missing pulses a day, a restart each week, outages of hours, two wrong host dates,
garbled tags and a config slip. Each month it prints the memory in use. It needs 4 GB of memory at
the end, to analyse the whole year.
"""

import gc
import logging
import sys
import tempfile
from collections import Counter
from pathlib import Path

from support.untidy_year import DAY_S, UntidyYear


def resident_mb() -> float:
    return int(Path("/proc/self/status").read_text().split("VmRSS:")[1].split()[0]) / 1e3


def main(folder: Path, days: float, is_tagged: bool) -> None:
    with UntidyYear(folder, days, is_tagged) as lab:
        simulation_mb, month = lab.true_s.nbytes * 9 / 8e6, 1
        running = lab.lab
        for second in lab.run():
            if lab.lab is not running:  # a real restart would be a new process
                running = lab.lab
                gc.collect()
            if second >= month * 30 * DAY_S:
                print(f"  month {month:2}: {resident_mb() - simulation_mb:.0f} MB", flush=True)
                month += 1
        stored = lab.lab.series["cs1"].count_in_channel()
        alerts = Counter(alert.rule for alert in lab.lab.alert_log.all())
        results, ratios = lab.outcome(days * DAY_S / 30)
    print(f"  {stored} of {lab.sent} readings are stored, in {results.segments} segment(s)")
    print(f"  {results.missing} slots are missing, and {results.excluded} samples are left out")
    print(f"  alerts: {dict(alerts)}")
    for name, some in ratios.items():
        print(f"  {name} over the truth, at 1 s, 10 s and so on: {some.round(4).tolist()}")
        assert abs(some - 1).max() < 0.05
    assert (stored, results.segments) == (lab.sent, 1)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    gc.freeze()  # as the service does
    gc.set_threshold(50_000)
    for source in sys.argv[1:2] or ["tagged", "counter"]:
        print(source)
        with tempfile.TemporaryDirectory() as scratch:
            main(Path(scratch), float(sys.argv[2] if sys.argv[2:] else 365), source == "tagged")

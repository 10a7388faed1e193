"""`tauwatch run` is killed at random, while InfluxDB, the broker and the instruments come and go.

    PYTHONPATH=tests python benchmarks/faults.py [KILLS [SEED]]

It starts on a journal of format 3, so the first kills come during the upgrade. One kill in ten
comes in the middle of sealing a block. The seed fixes the faults and their times; what else the
service is doing just then is up to the host.
"""

import itertools
import random
import signal
import sqlite3
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import numpy as np

from support.influxd import Influxd
from support.journals import long_old_journal
from support.lab import make_config
from support.mosquitto import Mosquitto
from support.servers import Running, free_port, wait_until
from tauwatch.analysis.detection.outliers import detect_all
from tauwatch.analysis.phase_buffer import Window
from tauwatch.analysis.stability.summary import Request, summarise
from tauwatch.model.mjd import mjd_of
from tauwatch.model.samples import Sample
from tauwatch.simulation.emulator import EmulatorSetup
from tauwatch.simulation.registry import EMULATORS
from tauwatch.simulation.server import EmulatorServer
from tauwatch.simulation.signals import Replay
from tauwatch.storage.journal import FILE_NAME, SET_ASIDE_NAME, Journal
from tauwatch.storage.series import Series

TAU0_S = 0.02
CHANNEL = f'kind = "phase"\ntau0 = {TAU0_S}\nwindows = ["1min", "2h"]'
TOLERANCE = 1e-9
OLD_SAMPLES_A_KILL = 10_000
DYING_WHILE_SEALING = """
import os, signal
from tauwatch.service.cli import main
from tauwatch.storage.samples.chain import Chain

def replace_and_die(chain, old, new, replace=Chain.replace, **changes):
    replace(chain, old, new, **changes)
    if len(old) > 20:
        os.kill(os.getpid(), signal.SIGKILL)

Chain.replace = replace_and_die
main()
"""


class Emulated:
    """An instrument whose signal goes on while it is off."""

    def __init__(self, driver: str, seed: int) -> None:
        rng = np.random.default_rng(seed)
        self.phase_s = 1e-6 + 1e-11 * rng.normal(size=360_000).cumsum()
        self.phase_s[rng.random(len(self.phase_s)) < 0.002] += 1e-8
        self._emulator = EMULATORS[driver](EmulatorSetup(Replay(self.phase_s), TAU0_S))
        self._port, self._serving = free_port(), ExitStack()
        self.start()

    def start(self) -> None:
        self._emulator.power_on()
        server = EmulatorServer(self._emulator, port=self._port)
        self.resource = self._serving.enter_context(server).resource

    def stop(self) -> None:
        self._serving.close()


class Trial(ExitStack):
    def __init__(self, folder: Path, seed: int) -> None:
        super().__init__()
        self.folder, self.random = folder, random.Random(seed)
        for name in ("influxd", "broker"):
            (folder / name).mkdir()
        self.influxd = self.enter_context(Influxd(folder / "influxd"))
        self.broker = self.enter_context(Mosquitto(folder / "broker"))
        self.listener = self.broker.client("tauwatch/channels/+/samples")
        self.instruments = {"cs1": Emulated("text", seed), "tic": Emulated("keysight-53230a", seed)}
        for instrument in self.instruments.values():
            self.callback(instrument.stop)
        rest = f"""
            [instruments.counter]
            driver = "keysight-53230a"
            resource = "{self.instruments["tic"].resource}"
            [channels.tic]
            instrument = "counter"
            {CHANNEL}
            {self.influxd.config(folder)}
            [mqtt]
            url = "{self.broker.url}"
            {self.broker.login}
        """
        stream = self.instruments["cs1"].resource
        self.config = make_config(folder, resource=stream, channel=CHANNEL, rest=rest)
        self.peers: dict[str, tuple[Callable[[], None], Callable[[], None]]] = {
            "influxd": (self.influxd.kill, self.influxd.start),
            "broker": (self.broker.stop, self.broker.start),  # killed, it would forget its queues
            **{name: (one.stop, one.start) for name, one in self.instruments.items()},
        }
        self.down: set[str] = set()
        self.outages: Counter[str] = Counter()
        self.kills: Counter[str] = Counter()
        self.reported: dict[str, list[Sample]] = {name: [] for name in self.instruments}
        self.faults: list[str] = []

    def run(self, kills: int) -> None:
        turns, start_s, old = self._turns(), 0.0, self._make_old_journal(kills)
        for life in range(kills):
            self.kills["during the upgrade"] += life > 0 and self._is_upgrading()
            if life % 10 == 7:
                self._die_while_sealing()
                continue
            with Running(self.folder, "run", self.folder / "lab.toml") as service:
                if life % 5 == 4:  # late in its start, when it opens the journal
                    time.sleep(start_s * self.random.uniform(0.7, 1))
                    continue
                began_s, _ = time.monotonic(), service.status()
                start_s = time.monotonic() - began_s
                self._watch(service, self.random.uniform(0.2, 1))
                for _ in range(2):
                    self._switch(next(turns))
                    self._watch(service, self.random.uniform(0, 1))
        for name in list(self.down):
            self._switch(name)
        with Running(self.folder, "run", self.folder / "lab.toml") as service:
            self._settle(service)
            for name in self.instruments:
                self._check_stores(name)
                self._check_results(name, service)
            wait_until(lambda: not self._is_upgrading())
        if self._stored("old")[0] != old:
            self.faults.append("the upgrade changed the old samples")
        if any(self.config.service.data_dir.glob(f"{SET_ASIDE_NAME}*")):
            self.faults.append("the journal was found damaged")

    def _make_old_journal(self, kills: int) -> list[Sample]:
        """Return the samples of its channel `old`, which InfluxDB is taken to have."""
        folder = long_old_journal(self.config.service.data_dir, OLD_SAMPLES_A_KILL * kills, ["old"])
        with closing(sqlite3.connect(folder / FILE_NAME)) as db, db:
            query = "INSERT INTO cursors SELECT ?, max(id) FROM samples"
            db.execute(query, [f"influxdb {self.influxd.url} clocks samples"])
        return self._stored("old")[0]

    def _is_upgrading(self) -> bool:
        with Journal(self.config.service.data_dir, "reader") as journal:
            return journal.samples(lambda store: store.has_plain_rows)

    def _die_while_sealing(self) -> None:
        for name in self.down & set(self.instruments):
            self._switch(name)
        program = sys.executable, "-c", DYING_WHILE_SEALING
        with Running(self.folder, "run", self.folder / "lab.toml", program=program) as service:
            self.kills["while sealing"] += service.process.wait(120) == -signal.SIGKILL

    def _turns(self) -> Iterator[str]:
        """Each peer goes down, and comes back one, three or five turns later."""
        while True:
            names = self.random.sample(list(self.peers), len(self.peers))
            yield from (names[k] for k in (0, 1, 2, 2, 1, 0, 3, 3))

    def _switch(self, name: str) -> None:
        stop, start = self.peers[name]
        (start if name in self.down else stop)()
        self.down ^= {name}
        self.outages[name] += name in self.down

    def _watch(self, service: Running, seconds: float) -> None:
        """It notes which samples the status counts, up to the moment of the kill."""
        end_s = time.monotonic() + seconds
        while True:
            channels = service.status()["channels"]
            with Journal(self.config.service.data_dir, "reader") as journal:
                for name, known in self.reported.items():
                    if (count := channels[name]["stored"] - len(known)) < 0:
                        self.faults.append(f"{name}: the status lost {-count} samples")
                    slots = range(known[-1].slot + 1 if known else 0, sys.maxsize)
                    (series,) = Series.all_of(journal, name)
                    known += (new := list(itertools.islice(series.within(slots), max(count, 0))))
                    if len(new) < count:
                        self.faults.append(f"{name}: the status counts more than is committed")
            if (left_s := end_s - time.monotonic()) <= 0:
                return
            time.sleep(min(left_s, 0.2))

    def _settle(self, service: Running) -> None:
        def counts() -> list[int]:
            return [channel["stored"] for channel in service.status()["channels"].values()]

        def is_quiet() -> bool:
            before, status = counts(), service.status()
            time.sleep(0.5)
            pending = status["influxdb"]["pending"] + status["mqtt"]["pending"]
            return counts() == before and not pending

        at_first = counts()
        wait_until(lambda: all(np.greater(counts(), np.add(at_first, 20))))  # each is back
        for instrument in self.instruments.values():
            instrument.stop()
        wait_until(lambda: is_quiet() and is_quiet())
        self._watch(service, 0)

    def _stored(self, name: str) -> tuple[list[Sample], Any]:
        with Journal(self.config.service.data_dir, "reader") as journal:
            (series,) = Series.all_of(journal, name)
            return list(series), series.read(series.slots_of())

    def _check_stores(self, name: str) -> None:
        stored = self._stored(name)[0]
        fields = ", ".join(Sample._fields[1:])
        rows = self.influxd.query(f"SELECT {fields} FROM phase WHERE channel = '{name}'", "clocks")
        messages = self.listener.documents(f"tauwatch/channels/{name}/samples")
        published = {(m["seq"], *(m[field] for field in Sample._fields)) for m in messages}
        # Its values are all different, so each tells which of the signal's readings it is.
        signal_s = self.instruments[name].phase_s
        order, values_s = np.argsort(signal_s), np.array([sample.value for sample in stored])
        found = order[np.searchsorted(signal_s[order], values_s * (1 - 1e-14))]
        is_in_segment = np.diff([sample.segment for sample in stored]) == 0
        is_misplaced = np.diff(found) != np.diff([sample.slot for sample in stored])
        checks = {
            "the journal differs from what was reported": stored == self.reported[name],
            "a value was never measured": np.allclose(signal_s[found], values_s, 1e-14, 0),
            "a reading is stored twice, or out of order": all(np.diff(found) > 0),
            "a reading is in the wrong slot": not any(is_misplaced & is_in_segment),
            "InfluxDB differs from the journal": [tuple(row.values()) for row in rows] == stored,
            "the broker's samples differ from the journal": published
            == {(seq, *sample) for seq, sample in enumerate(stored, 1)},
        }
        self.faults += [f"{name}: {fault}" for fault, is_right in checks.items() if not is_right]
        segments, again = np.count_nonzero(~is_in_segment) + 1, len(messages) - len(published)
        print(f"{name}: {len(stored)} samples in {segments} segments; {again} published again")
        empty = np.diff([sample.slot for sample in stored]) - 1
        print(f"{name}: {empty[is_in_segment].sum()} slots within the segments are empty")

    def _check_results(self, name: str, service: Running) -> None:
        samples, settings = self._stored(name)[1], self.config.channels[name]
        outliers = detect_all(samples, settings.measurement)[0]
        mjds = np.array([mjd_of(tag_ns) for tag_ns in samples["tag_ns"].tolist()])
        for window in settings.window_slots:
            route = f"/api/v1/channels/{name}/stability?window={window}"
            wait_until(lambda route=route: service.get(route)["end_mjd"] == mjds[-1])
            rolling = service.get(route)
            span = mjds >= rolling["start_mjd"]
            left_out, gaps = outliers[span], settings.gaps
            batch = summarise(
                Window.whole(samples[span], settings.measurement, left_out, left_out, gaps=gaps),
                Request(dict.fromkeys(settings.statistics, settings.factors)),
            )
            ours = {
                (s, p["m"], p["n"]): p["value"]
                for s, ps in rolling["statistics"].items()
                for p in ps
            }
            theirs = {(s, p.m, p.n): p.value for s, ps in batch.statistics.items() for p in ps}
            if not ours or ours.keys() != theirs.keys():
                self.faults.append(f"{name}, {window}: the rolling results have other terms")
                continue
            error = max(abs(ours[key] / theirs[key] - 1) for key in ours)
            print(f"{name}, {window}: {len(ours)} results, within {error:.1e} of the batch")
            if not error <= TOLERANCE:
                self.faults.append(f"{name}, {window}: the rolling results differ by {error:.1e}")


def faults_after(kills: int, seed: int, folder: Path) -> list[str]:
    with Trial(folder, seed) as trial:
        trial.run(kills)
        print(f"{kills} kills, {dict(trial.kills)}, seed {seed}; outages: {dict(trial.outages)}")
        return trial.faults


def main(kills: int = 100, seed: int = 0) -> None:
    with tempfile.TemporaryDirectory() as folder:
        sys.exit("\n".join(faults_after(kills, seed, Path(folder))) or None)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

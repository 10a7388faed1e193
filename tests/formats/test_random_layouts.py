"""A known record in a random layout gives its true ADEV, or a message that names the cause."""

import re
from dataclasses import dataclass, field

import numpy as np
import pytest

from support.made_files import adev_of, advice_in, true_adev
from tauwatch.formats import read_record
from tauwatch.model.errors import TauwatchError

SEEDS = range(42)
UNITS = {"s": 1, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12}
HEADINGS = ["phase [{}]", "offset ({})", "phase_{}", "TIE/{}", "phase({})"]


@dataclass
class Table:
    """A file's columns, its true phase, and what a user who knows the file would answer."""

    rng: np.random.Generator
    phase_s: np.ndarray  # the truth
    tau0_s: float
    seconds: np.ndarray
    written_s: np.ndarray
    unit: str
    size_s: float
    extras: dict = field(default_factory=dict)
    answers: dict = field(default_factory=dict)
    cause: str = ""  # which a message must match

    def pick(self, *choices):
        return choices[self.rng.integers(len(choices))]


def clean(rng):
    count, tau0_s = rng.integers(60, 400), rng.choice([1, 10, 300, 86400])
    white, walk = rng.normal(size=(2, count)) * 10 ** rng.uniform(-11, -10, (2, 1))
    phase_s = 5e-8 + white + walk.cumsum() + rng.choice([0, 2e-11]) * np.arange(count)
    unit = rng.choice(list(UNITS))
    seconds = tau0_s * np.arange(count)
    return Table(rng, phase_s, tau0_s, seconds, phase_s.copy(), unit, UNITS[unit])


def no_fault(table):
    pass


def unknown_unit(table):
    table.unit, table.size_s = table.pick("ticks", "V", "LSB", "Nanosekunden"), 2.5e-9
    table.answers["unit"], table.cause = "2.5ns", f"unit '{table.unit}'"


def no_unit(table):
    table.unit, table.size_s = "", 1e-9
    table.answers["unit"], table.cause = "ns", "no unit is stated"


def wraps(table):
    period_s, ramp = table.pick(1e-7, 2e-7, 1.0), table.pick(-1, 1) * table.rng.uniform(4e-9, 2e-8)
    table.phase_s += ramp * (np.arange(len(table.phase_s)) - 30)
    table.written_s, table.cause = table.phase_s % period_s, "seems to wrap"


def flags(table):
    count = len(table.phase_s)
    is_bad = table.pick(table.rng.random(count) < 0.06, np.arange(count) > 0.8 * count)
    is_bad[count // 2] = True
    name, good, bad = table.pick(
        ("flag", 1, 0), ("valid", "True", "False"), ("status", 0, 4), ("q", 1, 0), ("pll", "L", "U")
    )
    noise_s = 1e-7 if len(name) < 4 else table.pick(2e-10, 1e-7)
    table.written_s += is_bad * noise_s * table.rng.normal(size=count)
    table.phase_s[is_bad] = np.nan
    table.extras[name], table.cause = np.where(is_bad, bad, good), f"{name}.*which rows are valid"


def two_clocks(table):
    count, late_s = len(table.phase_s), table.pick(0, table.tau0_s / 2)
    name, *labels = table.pick(("clock", "Cs", "Rb"), ("ch", 1, 2), ("nic", "eth0", "eth1"))
    other_s = table.pick(5e-8, 4e-7) + 1e-10 * table.rng.normal(size=count)
    order = table.pick(np.arange(2 * count), np.arange(2 * count).reshape(2, -1).T.ravel())
    table.seconds = np.r_[table.seconds, table.seconds + late_s][order]
    table.written_s = np.r_[table.written_s, other_s][order]
    table.extras[name] = np.repeat(labels, count)[order]
    table.answers["clock"], table.cause = str(labels[0]), f"2 clocks, {labels[0]}, {labels[1]}"


def filler(table):
    table.seconds = np.r_[table.seconds, 86400 * table.pick(1000, 5000, 10000)]
    table.written_s = np.r_[table.written_s, table.pick(0, table.written_s[-1])]
    table.cause = "filler row"


FAULTS = [no_fault, unknown_unit, no_unit, wraps, flags, two_clocks, filler]


def text_of(table):
    """Return the file's text, and the number of the column that has the phase."""
    stamps = np.datetime64("2023-02-25") + (1000 * table.seconds).astype("timedelta64[ms]")
    time_heading, times = table.pick(
        ("MJD", [f"{60000 + s / 86400:.10f}" for s in table.seconds]),
        ("time", [f"{stamp}Z" for stamp in stamps]),
        ("unix", [f"{1677283200 + s:.1f}" for s in table.seconds]),
    )
    heading = table.pick(*HEADINGS).format(table.unit) if table.unit else "phase"
    columns = [(heading, [f"{x / table.size_s:.16e}" for x in table.written_s])]
    columns += table.extras.items()
    noise = table.rng.normal(size=len(times))
    others = [("temp [C]", (23 + noise).round(2)), ("sats", 8 + (noise > 0)), ("delay_us", noise)]
    columns += [column for column in others if table.rng.random() < 0.3]
    columns = [columns[k] for k in table.rng.permutation(len(columns))]
    names, cells = zip((time_heading, times), *columns, strict=True)
    separator = table.pick(",", ";", "\t", "  ", " ")
    rows = [separator.join(map(str, row)) for row in [names, *zip(*cells, strict=True)]]
    return table.pick("", "# ") + "\n".join(rows) + "\n", names.index(heading) + 1


@pytest.mark.parametrize("seed", SEEDS)
def test_no_layout_gives_another_number_in_silence(file, seed):
    table = clean(np.random.default_rng(seed))
    FAULTS[seed % len(FAULTS)](table)
    text, column = text_of(table)
    path, options = file(text), {"column": column}
    try:
        record = read_record(path, **options)
        messages = record.warnings
    except TauwatchError as error:
        messages = [str(error)]
    if table.cause:
        assert re.search(table.cause, messages[0])
        if table.cause != "filler row":
            record = read_record(path, **options, **table.answers or advice_in(messages[0]))
    assert len(record.warnings) == (table.cause == "filler row")
    assert adev_of(record) == pytest.approx(true_adev(table.phase_s, table.tau0_s), rel=1e-4, abs=0)

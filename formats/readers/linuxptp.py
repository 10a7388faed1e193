"""The reader of the logs of linuxptp's ptp4l, phc2sys and ts2phc."""

import re
from collections import Counter
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import polars as pl

from ...model.errors import TauwatchError
from ...model.mjd import SECOND_NS
from ..clocks import keep_one_clock
from ..dates import seconds_ns
from ..grid import RATE_TOLERANCE
from ..protocol import Reader
from ..rows import Rows, with_default_columns
from ..source import Source
from .servos import only_locked, read_offsets

_SYSLOG = r"(?:\b(?P<host>[A-Za-z][\w.-]*) )?\b(?P<unit>[A-Za-z][\w.@-]*)(?:\[(?P<pid>\d+)\])?: +"
_MESSAGE = (
    r"\[(?P<seconds>\d+\.\d+)\]:?\s+(?P<words>(?:\[[^\]]*\]:?\s+)?(?:[^\s\[]+\s+){0,4}?)"
    r"offset\s+(?P<cell>-?\d+)\ss(?P<state>\d)\sfreq\s(?P<holdover>.*holdover)?"
)
_ROW = rf"(?:{_SYSLOG})?(?P<program>\b[A-Za-z]\w*)?{_MESSAGE}"
_SUMMARY = r"\[\d+\.\d+\]:? .*rms +\d+ max +\d+ freq"
_OTHER = r"\[\d+\.\d+\]|ptp4l|phc2sys|ts2phc|^-- "
_WORDS = re.compile(r"(?:\[(?P<tag>[^\]]*?)(?::\d)?\]:?\s+)?(?P<rest>.*)")  # `:6` is a log level
_REFERENCES = ("master", "phc", "sys", "pps")
_STEPPED, _LOCKED = 1, 2  # the servo's states, s1 and s2


class _Servo(NamedTuple):
    """What a line says about the servo that wrote it. Any part can be empty."""

    device: str  # the interface or clock that is steered
    tag: str  # of the instance
    host: str
    program: str
    pid: str
    reference: str

    @classmethod
    def of(cls, origin: str) -> "_Servo":
        host, program, pid, words = origin.split("\n")
        parts = _WORDS.match(words)
        tag, rest = (parts["tag"], parts["rest"].split()) if parts else ("", [])
        reference = rest.pop() if rest and rest[-1] in _REFERENCES else ""
        device = rest.pop() if rest else ""
        return cls(device, tag or ".".join(rest), host, program, pid, reference)


def is_linuxptp(source: Source) -> bool:
    pattern = re.compile(f"{_MESSAGE}|{_SUMMARY}")
    return any(pattern.search(line[:500]) for line in source.head if "freq" in line)


def read_linuxptp(source: Source) -> Rows:
    """Read one servo's offsets. A step of the clock, or a reboot, begins a segment."""
    if not any(re.search(_MESSAGE, line[:500]) for line in source.head):
        raise TauwatchError(
            "no offsets found; lines with rms and max are summaries, which hold no phase"
        )
    state = pl.col("state").cast(pl.Int8)
    origin = pl.col("host"), pl.coalesce("program", "unit"), pl.col("pid"), pl.col("words")
    columns = {
        "time": seconds_ns(pl.col("seconds")),
        "stepped": state == _STEPPED,
        "locked": (state >= _LOCKED) & pl.col("holdover").is_null(),
        "origin": pl.concat_str((part.fill_null("") for part in origin), separator="\n"),
    }
    columns["origin"] = columns["origin"].cast(pl.Categorical)
    rows = read_offsets(source, _ROW, "ns", _OTHER, **columns)
    servos = _servos(rows.table)
    names = _names(set(servos.values()))
    clock = pl.col("origin").cast(pl.String).replace({o: names[s] for o, s in servos.items()})
    rows.table = with_default_columns(rows.table).with_columns(clock=clock).drop("origin")
    keep_one_clock(rows, source, {name: " ".join(servo) for servo, name in names.items()})

    steps_ns = rows.table["time"].diff()
    breaks = pl.col("breaks") | (pl.col("stepped").shift() | (steps_ns < 0)).fill_null(False)
    rows.table = rows.table.with_columns(breaks=breaks).drop("stepped")
    # ts2phc measures on the edges of a 1 PPS, but logs them later and later, as it polls.
    is_ts2phc = any(s.program == "ts2phc" and name == rows.clock for s, name in names.items())
    if is_ts2phc and ((steps_ns / SECOND_NS - 1).abs() < RATE_TOLERANCE).sum() > len(steps_ns) / 2:
        rows.tau0_s = 1.0
    return replace(only_locked(rows, source), times="uptime")


def _servos(table: pl.DataFrame) -> dict[str, _Servo]:
    """Return the servo for each value of the column `origin`.

    A restart changes the process's number, so that counts only where two run side by side.
    """
    line = pl.col("line")
    runs = table.group_by("origin").agg(first=line.min(), last=line.max()).sort("first").rows()
    servos, last_lines = {origin: _Servo.of(origin) for origin, _, _ in runs}, dict[_Servo, int]()
    side_by_side = set[_Servo]()
    for origin, first, last in runs:
        servo = servos[origin]._replace(pid="")
        if servos[origin].pid and first < last_lines.get(servo, 0):
            side_by_side.add(servo)
        last_lines[servo] = max(last, last_lines.get(servo, 0))
    return {
        origin: servo if servo._replace(pid="") in side_by_side else servo._replace(pid="")
        for origin, servo in servos.items()
    }


def _names(servos: set[_Servo]) -> dict[_Servo, str]:
    """Name each servo by its device or instance, and add as little as tells namesakes apart."""
    names = {s: s.device or s.tag or s.program or s.reference or "master" for s in servos}
    for name, count in Counter(names.values()).items():
        if count > 1:
            namesakes = [servo for servo in servos if names[servo] == name]
            places = range(len(_Servo._fields))
            choices = (some for size in places for some in combinations(places, size + 1))
            telling = next(
                some
                for some in choices
                if len({tuple(s[k] for k in some) for s in namesakes}) == count
            )
            for servo in namesakes:
                parts = dict.fromkeys([name, *(servo[k] for k in telling)])
                names[servo] = "@".join(filter(None, parts))
    return names


LINUXPTP = Reader("linuxptp log", is_linuxptp, read_linuxptp)

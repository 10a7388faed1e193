"""The reader of a TICC's saved output. It shares the driver's parser of lines."""

import re
from collections import Counter, deque
from collections.abc import Iterator
from dataclasses import replace
from itertools import accumulate, pairwise

import numpy as np
import polars as pl

from ...model.errors import TauwatchError
from ...model.mjd import SECOND_NS
from ...model.units import SECOND_PS, as_written
from .. import grid
from ..lines.plain import SEGMENT
from ..lines.ticc import (
    HAT_MODE,
    INTERVAL_MODE,
    RESTART,
    BareIntervals,
    Line,
    Pairing,
    is_bare,
    is_synthetic,
    parse_data,
    unwrapped,
)
from ..protocol import Reader
from ..rows import Rows, listed
from ..scan import line_table, no_readings_error, report_stray_lines, warn_of_truncated_line
from ..source import Source

Edge = tuple[int, int]  # its line, and its time in ps
Run = dict[str, list[Edge]]  # between two restarts, by input
Row = tuple[int, int, float]  # its line, its time in ps, and its value


def is_ticc(source: Source) -> bool:
    """Recognise a TICC's lines. A value and one letter, such as `1.5 s`, needs its banner too."""
    has_banner = any(RESTART.search(line) or "# timestamp" in line for line in source.head[:200])

    has_intervals = _announces(source, INTERVAL_MODE)

    def is_row(text: str) -> bool:
        if has_intervals and is_bare(text):
            return True
        return bool(parse_data(text)) and (
            has_banner or bool(re.search(r"ch\S$|\)$| [A-H]$|( \S+){6}", text))
        )

    return source.is_mostly(is_row, lambda text: is_synthetic(text) or not text[0].isdigit())


def read_ticc(source: Source) -> Rows:
    """Read intervals or timestamps as phase, and periods as frequency."""
    runs, strays = _runs(source)
    if not runs:
        raise no_readings_error(strays)
    inputs = _inputs(source, sorted({name for run in runs for name in run}))
    first = [run.get(inputs[0], []) for run in runs]
    numbers_ps = [[ps for _, ps in edges] for edges in first]
    if len(inputs[0]) == 2:
        parts = [[(line, 0, ps / SECOND_PS) for line, ps in edges] for edges in first]
        clock = f"interval {' to '.join(inputs[0])}"
        rows = Rows(_table_of_runs(parts).drop("time"), clock=clock, kind="phase")
    elif _are_periods(numbers_ps):
        if len(inputs) > 1:
            raise TauwatchError(f"it holds the periods of {listed(inputs)}: give --clock")
        tau0_s = _spacing_s([ps for periods_ps in numbers_ps for ps in periods_ps], source)
        table = _frequencies(first, _ps(tau0_s))
        rows = Rows(table, clock=f"periods of {inputs[0]}", kind="frequency", tau0_s=tau0_s)
    else:
        steps_ps = [after - before for ps in numbers_ps for before, after in pairwise(ps)]
        period_ps = _ps(_spacing_s(steps_ps, source))
        parts = [
            _paired(starts, run.get(inputs[1], []), period_ps)
            if len(inputs) == 2
            else _against_timebase(starts, period_ps)
            for starts, run in zip(first, runs, strict=True)
        ]
        clock = " - ".join([*reversed(inputs), "timebase"][:2])
        rows = Rows(_table_of_runs(parts), clock=clock, kind="phase", times="its timestamps")
    return replace(rows, table=report_stray_lines(rows.table, line_table(strays), source))


def _announces(source: Source, mode: re.Pattern[str]) -> bool:
    return any(mode.match(line) for line in source.head[:200])


def _runs(source: Source) -> tuple[list[Run], list[tuple[int, str]]]:
    """Return the runs of lines between restarts, and the stray lines."""
    lines: list[tuple[int, str, Line]] = []
    restarts, strays = set[int](), []
    has_intervals = _announces(source, INTERVAL_MODE)
    bare_intervals = BareIntervals(source.options.tau0_s or 1.0)
    # The rewritten firmware of 2025 does not mark the third line of this mode as made up.
    made_up = " chC" if _announces(source, HAT_MODE) else None
    for number, text in source.lines():
        if RESTART.search(text) or SEGMENT.fullmatch(text):
            restarts.add(len(lines))
        elif text[0] != "#" and not (is_synthetic(text) or (made_up and text.endswith(made_up))):
            if data := parse_data(text) or (has_intervals and bare_intervals.parse(text)):
                lines.append((number, text, data))
            else:
                strays.append((number, text))
    if len(lines) > 1 and lines[-1][0] == source.unended_line and re.search(" ch?$", lines[-1][1]):
        warn_of_truncated_line(source, lines.pop()[1])
    runs: list[Run] = []
    for start, stop in pairwise(sorted({0, len(lines), *restarts})):
        # A line that lost a digit on the wire is still a number.
        usual = Counter(data.decimals for _, _, data in lines[start:stop]).most_common(1)[0][0]
        strays += [(n, text) for n, text, data in lines[start:stop] if data.decimals != usual]
        runs += _by_input(
            [(n, data) for n, _, data in lines[start:stop] if data.decimals == usual], source
        )
    return runs, sorted(strays)


def _by_input(lines: list[tuple[int, Line]], source: Source) -> Iterator[Run]:
    """Yield the lines by input, unwrapped. A timestamp that still goes back begins a new run."""
    name = lines[0][1].inputs
    are_times = len(name) < 2 and not _are_periods([[d.ps for _, d in lines if d.inputs == name]])
    in_use = _asked_inputs(source)
    run, newest = Run(), None
    for number, data in lines:
        newest, edges = unwrapped(data, newest) if are_times else data, run.get(data.inputs or "A")
        if (
            are_times
            and edges
            and newest.ps < edges[-1][1]
            and data.inputs in (in_use or [data.inputs])
        ):
            source.warn(f"line {number}: time goes back here, so a new segment begins")
            yield run
            run, newest = Run(), data
        run.setdefault(data.inputs or "A", []).append((number, newest.ps))
    yield run


def _asked_inputs(source: Source) -> list[str]:
    """Return the inputs that --clock names, if it is given."""
    asked = source.options.clock
    return [name.strip().removeprefix("ch") for name in asked.split(",")] if asked else []


def _inputs(source: Source, names: list[str]) -> list[str]:
    """Return the inputs to read: a start and a stop, or one alone."""
    if chosen := _asked_inputs(source):
        if len(chosen) > 2 or len(set(chosen) & set(names)) < len(chosen):
            raise TauwatchError(f"--clock: give one or two of its inputs, {listed(names, 8)}")
        return chosen
    if len(names) > 2 or (len(names) == 2 and len("".join(names)) > 2):
        raise TauwatchError(
            f"it holds the inputs {listed(names, 8)}: give --clock, such as A or A,B"
        )
    if len(names) == 2:
        source.warn(f"it has two inputs, which are compared: --clock {names[0]} takes one alone")
    return names


def _are_periods(runs_ps: list[list[int]]) -> bool:
    """Return whether the numbers are periods, which hardly change and often go down."""
    ratios = [b / a for ps in runs_ps for a, b in pairwise(ps[:1000]) if a > 0]
    return (
        bool(ratios)
        and sum(abs(ratio - 1) < 1e-3 and ratio <= 1 for ratio in ratios) > len(ratios) / 4
    )


def _spacing_s(steps_ps: list[int], source: Source) -> float:
    steps_ns = np.array([min(step_ps // 1000, 2**60) for step_ps in steps_ps], np.int64)
    usual_s = source.options.tau0_s or (len(steps_ns) and grid.measured_spacing_s(steps_ns))
    if not 1e-9 <= usual_s < 1e9:
        raise TauwatchError("too few timestamps to show their spacing: give --tau0")
    return usual_s


def _ps(seconds: float) -> int:
    return round(as_written(seconds) * SECOND_PS)


def _frequencies(runs: list[list[Edge]], nominal_ps: int) -> pl.DataFrame:
    """Convert periods to fractional frequency. One over missed edges is a gap of several slots."""
    parts = [[(n, 0, (nominal_ps - ps) / ps if ps > 0 else 1.0) for n, ps in run] for run in runs]
    value = pl.col("value")
    slots = (1 / (value + 1)).round().clip(1, 1e12).cast(pl.Int64)
    return _table_of_runs(parts).select(
        "line",
        "breaks",
        step=pl.when(slots > 1).then(slots).otherwise(0),
        value=pl.when(value.abs() < 0.25).then(value).otherwise(np.nan),
    )


def _against_timebase(edges: list[Edge], period_ps: int) -> list[Row]:
    """Return one input's phase, as if the TICC's timebase had started each interval."""
    times_ps, half_ps = [ps for _, ps in edges], period_ps // 2
    changes_ps = ((b - a + half_ps) % period_ps - half_ps for a, b in pairwise(times_ps))
    phases_ps = accumulate(changes_ps, initial=times_ps[0] % period_ps if edges else 0)
    return [(*edge, ps / SECOND_PS) for edge, ps in zip(edges, phases_ps, strict=False)]


def _paired(starts: list[Edge], stops: list[Edge], period_ps: int) -> list[Row]:
    """Return the interval from each start to its stop."""
    pairing = Pairing(period_ps)
    pairs = pairing.pairs(*(deque((ps, line) for line, ps in edges) for edges in (starts, stops)))
    return [(line, start_ps, pairing.interval_ps / SECOND_PS) for start_ps, line, _ in pairs]


def _table_of_runs(runs: list[list[Row]]) -> pl.DataFrame:
    """Return the rows as one table, in which each run begins a segment."""
    rows = [
        (line, min(ps // (SECOND_PS // SECOND_NS), 2**62), value, k == 0)
        for run in runs
        for k, (line, ps, value) in enumerate(run)
    ]
    schema = {"line": pl.UInt32, "time": pl.Int64, "value": pl.Float64, "breaks": pl.Boolean}
    return pl.DataFrame(rows, schema, orient="row")


TICC = Reader("TICC log", is_ticc, read_ticc)

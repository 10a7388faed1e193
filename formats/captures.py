"""What a TICC or a 53131A sent, saved as it came. The drivers' parsers read the lines."""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from itertools import accumulate, pairwise

import numpy as np
import polars as pl

from ..model.errors import TauwatchError
from ..model.mjd import SECOND_NS
from ..model.units import SECOND_PS, as_written
from . import grid
from .hp_53131a import parse_printed
from .lines import SEGMENT_LINE
from .rows import Rows, listed
from .scan import no_readings, warn_of_cut_line, with_strays
from .source import Source
from .ticc import RESTART, Line, is_synthetic, parse_data
from .values import scale_for

Edge = tuple[int, int]  # its line, and its time in ps
Run = dict[str, list[Edge]]  # between two restarts, by input
Row = tuple[int, int, float]  # its line, its time in ps, and its value


def _mostly(
    source: Source, is_row: Callable[[str], object], is_other: Callable[[str], object]
) -> bool:
    lines = [text for line in source.head[:1000] if (text := line.strip()) and text[0] != "#"]
    rows = [bool(is_row(text)) for text in lines if is_row(text) or not is_other(text)]
    return sum(rows) > len(rows) / 2


def _strays(lines: list[tuple[int, str]]) -> pl.DataFrame:
    return pl.DataFrame(lines, {"line": pl.UInt32, "text": pl.String}, orient="row")


def is_53131a(source: Source) -> bool:
    """With no point, the comma of `1,234 ns` could be a decimal one."""
    return _mostly(source, lambda text: "." in text and parse_printed(text), lambda t: ": " in t)


def read_53131a(source: Source) -> Rows:
    kinds = Counter(found[0] for line in source.head if (found := parse_printed(line.strip())))
    if not kinds:
        raise no_readings()
    kind, readings, strays = kinds.most_common(1)[0][0], [], []
    for line, text in source.lines():
        if (found := parse_printed(text)) and found[0] == kind:
            readings.append((line, f"{found[1]:f}"))
        elif text[0] != "#" and ": " not in text:  # which a line of statistics has
            strays.append((line, text))
    scale = scale_for(source, "s" if kind == "phase" else "Hz")
    table = _strays(readings).select("line", value=scale.of(pl.col("text")))
    return scale.applied(Rows(with_strays(table, _strays(strays), source)), "53131a")


def is_ticc(source: Source) -> bool:
    """A value and one letter, such as `1.5 s`, is a TICC's line only under its banner."""
    has_banner = any(RESTART.search(line) or "# timestamp" in line for line in source.head[:200])

    def is_row(text: str) -> bool:
        return bool(parse_data(text)) and (
            has_banner or bool(re.search(r"ch\S$|\)$| [A-H]$|( \S+){6}", text))
        )

    return _mostly(source, is_row, lambda text: is_synthetic(text) or not text[0].isdigit())


def read_ticc(source: Source) -> Rows:
    runs, strays = _runs(source)
    counts = Counter[str]()
    for run in runs:
        counts.update({name: len(edges) for name, edges in run.items()})
    if not counts:
        raise no_readings(strays)
    inputs = _inputs(source, sorted(counts))
    first = [[ps for _, ps in run.get(inputs[0], [])] for run in runs]
    steps_ps = [after - before for times_ps in first for before, after in pairwise(times_ps)]
    rows = Rows(pl.DataFrame(), kind="phase")
    if len(inputs[0]) == 2:
        rows.clock, parts = (
            f"interval {inputs[0][0]} to {inputs[0][1]}",
            _intervals(runs, inputs[0]),
        )
    elif _are_periods(first):
        if len(inputs) > 1:
            raise TauwatchError(f"it holds the periods of {listed(inputs)}: give --clock")
        spacing_s = _spacing_s([ps for periods_ps in first for ps in periods_ps], source)
        rows.kind, rows.tau0_s, rows.clock = "frequency", spacing_s, f"periods of {inputs[0]}"
        parts = (_frequencies(run.get(inputs[0], []), _ps(spacing_s)) for run in runs)
    else:
        period_ps, rows.times = _ps(_spacing_s(steps_ps, source)), "its timestamps"
        pair = _against_timebase if len(inputs) == 1 else _paired
        parts = (pair(*(run.get(name, []) for name in inputs), period_ps) for run in runs)
        rows.clock = " - ".join([*reversed(inputs), "timebase"][:2])
    table = _joined(list(parts))
    table = table if rows.times else table.drop("time")
    if rows.kind == "frequency":  # a period over a missed edge stands for several
        table = table.with_columns(
            step=(1 / (pl.col("value") + 1)).round().clip(1, 1e12).cast(pl.Int64)
        )
        table = table.with_columns(
            value=pl.when(pl.col("value").abs() < 0.25).then("value").otherwise(np.nan)
        )
    rows.table = (
        with_strays(table.sort("line"), _strays(strays), source).drop("skipped", strict=False)
        if rows.times
        else with_strays(table, _strays(strays), source)
    )
    rows.format = "ticc"
    return rows


def _runs(source: Source) -> tuple[list[Run], list[tuple[int, str]]]:
    """Its lines between restarts, and the strays."""
    lines: list[tuple[int, str, Line]] = []
    restarts, strays = set[int](), []
    for number, text in source.lines():
        if RESTART.search(text) or text == SEGMENT_LINE:
            restarts.add(len(lines))
        elif text[0] != "#" and not is_synthetic(text):
            if data := parse_data(text):
                lines.append((number, text, data))
            else:
                strays.append((number, text))
    if len(lines) > 1 and lines[-1][0] == source.open_line and re.search(" ch?$", lines[-1][1]):
        warn_of_cut_line(source, lines.pop()[1])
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
    """With the wraps added. Timestamps that go back otherwise begin a new run."""
    name = lines[0][1].inputs
    are_times = len(name) < 2 and not _are_periods([[d.ps for _, d in lines if d.inputs == name]])
    run, newest, wrap_ps = Run(), lines[0][1], 0
    for number, data in lines:
        ps, edges = data.ps, run.get(data.inputs or "A")
        if are_times:
            # With a wrap set, it prints the last digits alone, padded with zeros.
            size_ps = 10 ** len(data.whole) * SECOND_PS
            if len(data.whole) != len(newest.whole):
                wrap_ps = 0
            elif data.whole[0] == "0" and ps < newest.ps - size_ps // 2:
                wrap_ps = size_ps
            ps += round((newest.ps - ps) / wrap_ps) * wrap_ps if wrap_ps else 0
            if edges and ps < edges[-1][1]:
                source.warn(f"line {number}: time goes back here, so a new segment begins")
                yield run
                run, ps, wrap_ps = Run(), data.ps, 0
        newest = data._replace(ps=ps)
        run.setdefault(data.inputs or "A", []).append((number, ps))
    yield run


def _inputs(source: Source, names: list[str]) -> list[str]:
    """The start and the stop, or one alone."""
    if asked := source.options.clock:
        chosen = [name.strip().removeprefix("ch") for name in asked.split(",")]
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
    """They look like timestamps, but do not go up."""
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


def _intervals(runs: list[Run], name: str) -> Iterator[list[Row]]:
    return ([(line, 0, ps / SECOND_PS) for line, ps in run.get(name, [])] for run in runs)


def _frequencies(periods: list[Edge], nominal_ps: int) -> list[Row]:
    return [(line, 0, (nominal_ps - ps) / ps if ps > 0 else np.nan) for line, ps in periods]


def _against_timebase(edges: list[Edge], period_ps: int) -> list[Row]:
    """As if the TICC's timebase had started each interval."""
    times_ps, half_ps = [ps for _, ps in edges], period_ps // 2
    changes_ps = ((b - a + half_ps) % period_ps - half_ps for a, b in pairwise(times_ps))
    phases_ps = accumulate(changes_ps, initial=times_ps[0] % period_ps if edges else 0)
    return [(*edge, ps / SECOND_PS) for edge, ps in zip(edges, phases_ps, strict=False)]


def _paired(starts: list[Edge], stops: list[Edge], period_ps: int) -> list[Row]:
    """Each start with the stop that continues the last interval. They print in either order."""
    rows, interval_ps, at = [], 0, 0
    for line, start_ps in starts:
        while at < len(stops) and 2 * (stops[at][1] - start_ps - interval_ps) <= -period_ps:
            at += 1
        if at < len(stops) and 2 * (stops[at][1] - start_ps - interval_ps) <= period_ps:
            interval_ps = stops[at][1] - start_ps
            rows.append((line, start_ps, interval_ps / SECOND_PS))
    return rows


def _joined(runs: list[list[Row]]) -> pl.DataFrame:
    rows = [
        (line, min(ps // (SECOND_PS // SECOND_NS), 2**62), value, k == 0)
        for run in runs
        for k, (line, ps, value) in enumerate(run)
    ]
    schema = {"line": pl.UInt32, "time": pl.Int64, "value": pl.Float64, "breaks": pl.Boolean}
    return pl.DataFrame(rows, schema, orient="row")

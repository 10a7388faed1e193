"""The last look at what was read. It guards every format, including those that nobody has seen."""

import math
import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import polars as pl

from ..model.measurement import Measurement, scale_warnings
from ..model.units import counted
from .grid import Integers
from .joining import DescribeLines
from .record import OUTLIERS_ADVICE
from .rows import Readings, Rows
from .wraps import Floats, find_wraps

_FEWEST_TERMS = 8
_PART_ROWS = 2**16
_MAD_TO_SIGMA = 1.4826
_WILD_SIGMAS = 10
_MOST_WILD_SHARE = 0.25  # of the terms: more are not "a few"
_NEARLY_ALL = 0.8  # of the variance
_FEWEST_REPEATS = 10  # of one value, that make a frozen reading
_FEW_REPEATS = 0.05  # of the other values
_NOISE_IN_DIGITS = 5  # units of the last digit: such noise does not repeat a value so often
_NO_CLOCK = 0.1  # a fractional frequency, or its scatter, that no clock has
_POOR_CLOCK = 1e-3  # likewise, or seconds of jitter, that a missing unit explains better
_LARGEST_PHASE_S = 1e5
_NINES = re.compile(r"-?(?:9{3,}(?:\.9+)?|99\.9+)")


def without_placeholders(rows: Rows, describe: DescribeLines, warnings: list[str]) -> Rows:
    """Return the rows with gaps for the numbers that loggers write when they have no reading.

    These are 0 Hz, and a run of nines such as -999, if the other values are far smaller.
    """
    if rows.tau0_s and not rows.unit:  # as in an export, which must read back exactly
        return rows
    values, found = rows.table["value"], {}
    for extreme in values.to_frame().select(low=pl.first().min(), high=pl.first().max()).row(0):
        written = _as_written(extreme, rows)
        is_near_nominal = rows.nominal_hz and abs(extreme) < 0.5  # as 9999999.99 Hz is
        if extreme and (_NINES.fullmatch(written) or written == "0") and not is_near_nominal:
            found[extreme] = written
    if not found:
        return rows
    others = values.filter(~values.is_in(list(found)) & values.is_not_nan()).abs()
    for extreme, written in found.items():
        if len(others) and (others * 3 < abs(extreme)).all():
            lines = rows.table["line"].filter(values == extreme)
            warnings.append(
                f"{describe(lines)}: {written} stands for no reading in "
                f"{counted(len(lines), 'row')}, taken as {'a gap' if len(lines) == 1 else 'gaps'}"
            )
            values = values.replace(extreme, math.nan)
    return replace(rows, table=rows.table.with_columns(values))


def last_look(rows: Rows, measurement: Measurement, describe: DescribeLines) -> str | None:
    """Return a warning if the rows, which have their slots, do not look like one clock's.

    Only the first doubt is told, because one cause can bring on the others.
    """
    order = 2 if measurement.kind == "phase" else 1
    table = rows.table
    if len(table) > 2 * _PART_ROWS and not _has_odd_terms(table["value"], order):
        table = table.head(_PART_ROWS)  # the rest is like it
    if len((readings := Readings.of(table)).values) < _FEWEST_TERMS + order:
        return None
    return next(_Look(rows, readings, measurement, order, describe).doubts(), None)


def _has_odd_terms(values: pl.Series, order: int) -> bool:
    """Return whether a difference is far above the usual size, or a part has many of zero.

    This is quick and frugal.
    """
    largest, usual, zeros = 0.0, math.inf, []
    for start in range(0, len(values) - order, _PART_ROWS):
        sizes = np.abs(np.diff(values.slice(start, _PART_ROWS + order).to_numpy(), order))
        largest = max(largest, np.fmax.reduce(sizes, initial=0))
        zeros.append(np.count_nonzero(sizes == 0))
        some = sizes[:1000]
        if len(some := some[~np.isnan(some)]):
            usual = min(usual, np.median(some))
    may_freeze = max(zeros) > 2 * zeros[0] + _FEWEST_REPEATS
    return largest > _WILD_SIGMAS * _MAD_TO_SIGMA * usual or math.isinf(usual) or may_freeze


def _as_written(value: float, rows: Rows) -> str:
    """Return a value as the number that the file has for it, before any `--negate`."""
    number = (1 + value) * rows.nominal_hz if rows.nominal_hz else value
    return f"{number / rows.unit_size:.14g}"


class _Look:
    """The checks of one record. A term is a difference that the Allan variance at tau0 sums."""

    def __init__(
        self,
        rows: Rows,
        readings: Readings,
        measurement: Measurement,
        order: int,
        describe: DescribeLines,
    ) -> None:
        self._rows, self._readings, self._measurement = rows, readings, measurement
        self._order, self._describe, self._values = order, describe, readings.values
        self._is_next = readings.joined & (np.diff(readings.slots) == 1)
        self._is_term = self._is_next if order == 1 else self._is_next[1:] & self._is_next[:-1]
        terms = np.diff(self._values, order)
        terms -= _median(terms[self._is_term])
        self._sizes = np.abs(terms, out=terms) * self._is_term
        self._sigma = _MAD_TO_SIGMA * _median(self._sizes[self._is_term])
        self._rounding = 16 * np.spacing(np.quantile(np.abs(self._values[:_PART_ROWS]), 0.75))

    def doubts(self) -> Iterator[str]:
        """Yield a warning for each thing that is unlike a clock, with the likeliest cause first."""
        if np.ptp(self._values) == 0:
            yield f"all the values are {_as_written(self._values[0], self._rows)}: is that a clock?"
        is_phase = self._measurement.kind == "phase"
        wraps = find_wraps(self._readings, self._rows) if is_phase else None
        if not wraps or wraps.period_s > 1:  # or the wraps explain the size of the values
            yield from self._phase_scale() if is_phase else self._frequency_scale()
        if wraps:
            period = _duration(wraps.period_s)
            caveat = ", or the exact period: this one is an estimate" if wraps.is_estimate else ""
            yield (
                f"{self._at(wraps.after)}: the phase seems to wrap, with a period of {period}: "
                f"give --wrap {period.replace(' ', '')} to undo that{caveat}"
            )
        yield from self._turns()
        yield from self._wild_rows()
        yield from self._frozen_rows()

    def _phase_scale(self) -> Iterator[str]:
        tau0_s, jitter_s = self._measurement.tau0_s, self._sigma / math.sqrt(6)
        offset = _median(np.diff(self._values)[self._is_next]) / tau0_s
        if abs(offset - 1) < _POOR_CLOCK and jitter_s < _POOR_CLOCK * tau0_s:
            yield (
                "the values rise by a second each second: if they are the times of a clock's "
                f"edges, give --wrap {tau0_s:.12g}s"
            )
        limit = _NO_CLOCK if self._rows.unit else _POOR_CLOCK
        if jitter_s > limit * (tau0_s if self._rows.unit else min(tau0_s, 1)):
            yield self._unlike_a_clock(f"the phase scatters by {jitter_s:.2g} s")
        if abs(offset) > limit:
            yield self._unlike_a_clock(f"the phase moves by {offset:.2g} s each second")
        if not self._rows.unit and (size_s := abs(_median(self._values))) > _LARGEST_PHASE_S:
            yield self._unlike_a_clock(f"the phase is {size_s:.6g} s")

    def _frequency_scale(self) -> Iterator[str]:
        offset, scatter = _median(self._values), self._sigma / math.sqrt(2)
        if self._rows.nominal_hz and abs(offset + 1) < _POOR_CLOCK:
            yield (
                "the readings are near 0 Hz: if they are offsets from the nominal, leave out "
                f"--nominal, and give --unit {self._rows.unit_size / self._rows.nominal_hz:.12g} "
                "--kind frequency"
            )
        if any(scale_warnings(offset, self._measurement)):
            yield from scale_warnings(float(self._values.mean()), self._measurement)
        limit = _NO_CLOCK if self._rows.unit else _POOR_CLOCK
        if abs(offset) > limit:
            yield self._unlike_a_clock(f"the fractional frequency is {offset:.2g}")
        if scatter > limit:
            yield self._unlike_a_clock(f"the fractional frequency scatters by {scatter:.2g}")

    def _unlike_a_clock(self, fact: str) -> str:
        if self._rows.unit:
            return f"{fact}, which is not plausible for a clock: check --unit, --kind and --column"
        return f"no unit is stated, and {fact}, which is not plausible for a clock: give --unit"

    def _turns(self) -> Iterator[str]:
        """Yield a warning if each value is much nearer to the second, third or fourth before it."""
        values = self._values[:_PART_ROWS]
        for count in (2, 3, 4):
            if len(values) < _FEWEST_TERMS * count:
                return
            near = _quartile_range(values[count:] - values[:-count])
            if self._rounding < near < _quartile_range(np.diff(values)) / _WILD_SIGMAS:
                yield (
                    f"the values take turns, as if the rows were those of {count} clocks: "
                    "split the file, or name each row's clock in a column and give --clock"
                )

    def _wild_rows(self) -> Iterator[str]:
        """Yield a warning if a few terms carry nearly all of the variance."""
        sizes, sigma, terms = self._sizes, self._sigma, np.count_nonzero(self._is_term)
        if sigma <= self._rounding:  # most readings are equal, so the last digit is the noise
            sigma = sizes.min(where=sizes > self._rounding, initial=math.inf)
        wild = np.flatnonzero(sizes > _WILD_SIGMAS * sigma)
        if terms < _FEWEST_TERMS or not 0 < len(wild) <= max(_MOST_WILD_SHARE * terms, 3):
            return
        share = np.dot(sizes[wild], sizes[wild]) / np.dot(sizes, sizes)
        if share > _NEARLY_ALL:
            rows, cause = self._cause(wild)
            where, percent = self._at(self._readings.rows[rows]), math.floor(100 * share)
            yield f"{where}: {percent} % of the variance at tau0 is here; {cause}"

    def _frozen_rows(self) -> Iterator[str]:
        """Yield a warning if a value repeats for longer than the noise elsewhere allows."""
        is_repeat = np.r_[False, np.diff(self._values) == 0, False]
        starts, stops = np.flatnonzero(np.diff(is_repeat)).reshape(-1, 2).T
        if not len(runs := np.flatnonzero(stops - starts >= _FEWEST_REPEATS)):
            return
        frozen = (stops - starts)[runs].sum()
        if is_repeat.sum() - frozen > _FEW_REPEATS * (len(self._values) - frozen):
            return  # the other values often repeat too
        terms = np.abs(np.diff(self._values, self._order))[self._is_term]
        moving = terms[terms > self._rounding]
        # A smooth curve rests at its turning point, but its usual term is about its last digit.
        if len(moving) >= _FEWEST_TERMS and _median(moving) > _NOISE_IN_DIGITS * moving.min():
            rows = np.concatenate([np.arange(starts[k], stops[k]) + 1 for k in runs])
            yield (
                f"{self._at(self._readings.rows[rows])}: the value does not change, which makes "
                "the clock look better than it is; if the readings had stopped, write nan for "
                "them, or pick a span with --from and --to"
            )

    def _cause(self, wild: Integers) -> tuple[Integers, str]:
        """Return the readings to blame for the wild terms, and the likely cause with its cure."""
        order, is_term = self._order, np.r_[self._is_term, False]
        ends = np.flatnonzero(np.diff(wild) > 1)
        starts, stops = wild[np.r_[0, ends + 1]], wild[np.r_[ends, -1]]
        # A run of terms reaches `order` readings past the wild ones, except beside a gap.
        firsts = starts + order * is_term[starts - 1]
        lasts = stops + order * ~is_term[stops + 1]
        if (firsts > lasts).all():
            held = self._values[firsts[0] : firsts[1]] if len(firsts) > 1 else self._values[:0]
            if len(held) and np.ptp(held) == 0 and (cause := self._placeholder(held[0])):
                return np.flatnonzero(self._values == held[0]), cause
            return np.minimum(firsts, stops + order), (
                "the values step: if that is not the clock's doing, "
                "put a line '# segment' before each"
            )
        rows = np.concatenate(
            [np.arange(a, max(a, b) + 1) for a, b in zip(firsts, lasts, strict=True)]
        )
        is_lone = bool((firsts == lasts).all())
        value = self._values.item(rows[0])
        is_repeated = (self._values[rows] == value).all() and (len(rows) > 1 or value == 0)
        if is_repeated and (cause := self._placeholder(value)):
            return rows, cause
        if starts[0] == 0 and rows[-1] < len(self._values) / 2 and len(rows) > rows[-1] / 2:
            settled = min(stops[-1] + 1, len(self._values) - 1)
            slots = self._readings.slots[settled] - self._rows.table["step"][0]
            start_s = self._rows.skipped_s + slots * self._measurement.tau0_s
            return rows, f"if the clock was still settling, give --from {start_s:.12g}s"
        if is_lone:
            return rows, OUTLIERS_ADVICE
        return (
            rows,
            "write nan for bad readings, put a line '# segment' before a step, or pick a span with "
            "--from and --to",
        )

    def _placeholder(self, value: float) -> str | None:
        """Return the advice for a value that may stand for no reading, if `--where` can drop it."""
        if not (column := self._rows.value_column):
            return None
        number = _as_written(value, self._rows)
        return f"if {number} stands for no reading, give --where '{column}!={number}'"

    def _at(self, rows: Integers) -> str:
        return self._describe(self._rows.table["line"].gather(rows))


def _median(numbers: Floats) -> float:
    """Return the median, from an even sample if there are many numbers, or 0 if there are none."""
    stride = len(numbers) // _PART_ROWS | 1  # odd, so that it does not fall in with every other row
    return float(np.median(numbers[::stride])) if len(numbers) else 0.0


def _quartile_range(numbers: Floats) -> float:
    return float(np.ptp(np.quantile(numbers, [0.25, 0.75])))


def _duration(duration_s: float) -> str:
    """Return a duration in the largest of s, ms, us, ns and ps that it fills, such as `100 ns`."""
    thousands = min(max(-math.floor(math.log10(duration_s) / 3 + 1e-9), 0), 4)
    return f"{duration_s * 1000**thousands:.13g} {('s', 'ms', 'us', 'ns', 'ps')[thousands]}"

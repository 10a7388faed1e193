"""Giving a file's rows their slots: their order, their spacing, and the rules for odd rows."""

import numpy as np
import polars as pl

from ..model.errors import TauwatchError
from ..model.mjd import SECOND_NS
from . import grid
from .grid import RATE_TOLERANCE, Fit, Integers
from .joining import DescribeLines
from .options import ReadOptions
from .rows import Rows
from .timescales import LEAPS_NS

_MOST_ODD_SHARE = 0.01  # of the rows: so many can be out of step in a record that is even


class FileSlotAssigner:
    """Gives each row of `table` its `step` in slots, and drops rows with no slot of their own."""

    def __init__(self, rows: Rows, options: ReadOptions, describe: DescribeLines) -> None:
        self.table, self.warnings = rows.table, list[str]()
        self._rows, self._options, self._describe = rows, options, describe

    def assign(self, usual_tau0_s: float | None) -> float:
        """Assign the slots, and return tau0.

        `usual_tau0_s` applies where nothing says otherwise.
        """
        rows, options = self._rows, self._options
        stated_s = options.tau0_s or rows.tau0_s
        if "time" not in self.table or rows.counted:
            if (tau0_s := stated_s or usual_tau0_s) is None:
                raise TauwatchError("the rows have no time tags: give their spacing with --tau0")
            if rows.counted and not options.consecutive:
                self._by_tags(1.0, None)
            else:
                self._as_consecutive()
            return tau0_s
        if not (options.consecutive or rows.consecutive):
            return self._by_tags(stated_s, usual_tau0_s)
        tau0_s = stated_s or usual_tau0_s or self._measured_s(np.diff(self.table["time"]), None)
        self._as_consecutive()
        self._check_spacing(tau0_s)
        return tau0_s

    def _by_tags(self, stated_s: float | None, usual_s: float | None) -> float:
        """Assign the slots from the tags, and return tau0."""
        as_read = self.table
        free, steps_ns = self._tagged_steps()
        if len(steps_ns) and steps_ns.min() <= 0:
            self._put_in_order()
            free, steps_ns = self._tagged_steps()
        tau0_s = stated_s or self._measured_s(steps_ns, usual_s)
        is_given = self._options.tau0_s not in (None, self._rows.tau0_s) or (
            stated_s is None and tau0_s == usual_s
        )
        fit = self._fit(steps_ns, tau0_s, is_given) if len(steps_ns) else Fit(steps_ns)
        if fit is None:
            self.table, self.warnings = as_read, []
            self._handle_no_grid(steps_ns, tau0_s, is_given)
        else:
            del steps_ns  # to make room: it is as long as the table
            self._apply(fit, free, tau0_s)
            if len(fit.steps) < len(self.table) / 2:  # the file counts the slots itself
                self._check_spacing(tau0_s)
        return tau0_s

    def _tagged_steps(self) -> tuple[pl.Series, Integers]:
        """Return which rows get their slot from their tag alone, and the steps before them."""
        free = (self.table["step"] == 0) & ~self.table["breaks"]
        free[0] = False
        steps_ns = np.diff(self.table["time"].to_numpy())
        return free, steps_ns if free[1:].all() else steps_ns[free[1:].to_numpy()]

    def _put_in_order(self) -> None:
        """Sort the rows by time and drop copies, or begin a segment where time starts again."""
        table, free = self.table, self._tagged_steps()[0]
        time, value = pl.col("time"), pl.col("value")
        stretch = (~free).cum_sum()
        is_back = free & (table["time"].diff() < 0)
        moving = [name for name in ("line", "time", "value", "flags") if name in table]
        ordered = table.with_columns(
            table.select(pl.col(moving).sort_by(stretch, time, maintain_order=True))
        )
        is_copy = free & (time.diff() == 0) & (value == value.shift())
        if is_back.any():
            # Rows that are only out of order fall between the others. These fall upon them.
            usual_ns = time.diff().abs().median()
            clashes = ordered.select((free & (time.diff() < usual_ns / 2) & ~is_copy).sum()).item()
            behind = table.select((time < time.cum_max()).sum() - is_copy.sum()).item()
            copies = ordered.select(is_copy.sum()).item()
            restarts = not self._rows.dated and behind - copies > 10 * is_back.sum()
            if clashes >= 2 * is_back.sum() or restarts:
                self._warn(
                    is_back,
                    "time goes back here, so a new segment begins; "
                    "if it is another clock's, split the file",
                )
                self.table = table.with_columns(pl.col("breaks") | is_back)
                return self._put_in_order()
            self._warn(is_back, "earlier than the row before; the rows are sorted by time")
        self.table = ordered
        is_copy, is_repeat = ordered.select(a=is_copy, b=free & (time.diff() == 0))
        if (is_repeat & ~is_copy).sum() <= max(0.05 * len(table), 2) and is_copy.any():
            self._warn(is_copy, "the same tag and value as another row, so left out")
            self.table = ordered.filter(~is_copy)
        if self._rows.dated:  # a leap second shares its tag with a neighbour
            second = time // SECOND_NS
            leaps = [*(LEAPS_NS // SECOND_NS).tolist(), *(LEAPS_NS // SECOND_NS - 1).tolist()]
            is_leap = (time.diff() == 0) & second.is_in(leaps) & (pl.col("step") == 0)
            self.table = self.table.with_columns(step=pl.when(is_leap).then(1).otherwise("step"))
        return None

    def _measured_s(self, steps_ns: Integers, usual_s: float | None) -> float:
        """Return tau0 as the tags show it, or `usual_s` if they agree with that or show none."""
        if len(steps_ns) == 0:
            spacing_s, problem = None, "one row has no spacing"
        elif self._rows.times != "dates" and grid.too_coarse(steps_ns):
            spacing_s = None if usual_s else grid.spacing_before_rounding_s(steps_ns)
            problem = "the MJDs have too few decimals to show the spacing"
            if spacing_s:
                self.warnings.append(
                    f"the MJDs resolve only {grid.resolution_ns(steps_ns) / SECOND_NS:g} s, and "
                    f"fit a tau0 of {spacing_s:g} s: give --tau0 if it is another"
                )
        elif np.count_nonzero(steps_ns <= 0) > max(0.05 * len(steps_ns), 2):
            spacing_s = None
            problem = "many rows share a tag; split the file if they are of several clocks; if not"
        else:
            spacing_s, problem = grid.measured_spacing_s(steps_ns), "the rows all have one tag"
        if usual_s and (not spacing_s or abs(spacing_s / usual_s - 1) < RATE_TOLERANCE):
            return usual_s
        if not spacing_s or spacing_s < 0:
            raise TauwatchError(f"{problem}: give --tau0")
        return spacing_s

    def _fit(self, steps_ns: Integers, tau0_s: float, is_given: bool) -> Fit | None:
        """Return the first fit that works, or None.

        Rows are left out only for a tau0 that the user gave.
        """
        if fit := grid.exact_fit(steps_ns, tau0_s):
            self._check_gaps(fit, steps_ns, tau0_s)
            return fit
        if tolerant := grid.tolerant_fit(steps_ns, tau0_s, 0.5 if is_given else 0.75):
            lost = tolerant.steps == 0
            odd = len(tolerant.breaks) + lost.sum()
            if not steps_ns[lost].any() and odd <= max(_MOST_ODD_SHARE * len(steps_ns), 2):
                return tolerant
        if (is_given or self._rows.tau0_s) and (fit := grid.coarse_fit(steps_ns, tau0_s)):
            self.warnings.append(
                f"the tags resolve only {grid.resolution_ns(steps_ns) / SECOND_NS:g} s: "
                "the rows are taken as consecutive, and a short gap would not be seen"
            )
            return fit
        return tolerant if is_given else None

    def _handle_no_grid(self, steps_ns: Integers, tau0_s: float, is_given: bool) -> None:
        """Refuse tags that fit no grid. If the file states tau0, take its rows as consecutive."""
        spacing = f"typically {grid.measured_spacing_s(steps_ns):g} s apart"
        problem = f"the tags are {spacing}, and fit no grid of {tau0_s:g} s"
        if self._rows.counted:
            raise TauwatchError(
                "the samples' numbers are uneven: give --time seconds or --consecutive"
            )
        if abs(grid.measured_spacing_s(steps_ns) / tau0_s - 1) < RATE_TOLERANCE and is_given:
            raise TauwatchError(_scattered_tags(steps_ns, tau0_s))
        if is_given:
            raise TauwatchError(
                f"{problem}. Correct --tau0, or give --consecutive to take the rows as tau0 apart"
            )
        if self._rows.tau0_s is None:
            shortest_s, longest_s = steps_ns.min() / SECOND_NS, steps_ns.max() / SECOND_NS
            raise TauwatchError(
                f"the tags are uneven, {spacing} but from {shortest_s:.6g} to {longest_s:.6g} s: "
                "give --tau0 to keep the rows on its grid, and --consecutive to keep them all"
            )
        self.warnings.append(f"{problem}: the rows are taken as consecutive")
        self._as_consecutive()

    def _apply(self, fit: Fit, free: pl.Series, tau0_s: float) -> None:
        """Write the fitted steps and breaks into the table, and drop the rows that got no slot."""
        table = self.table
        # Across a break no term needs the step to be exact.
        others = (~free).arg_true().to_numpy()[1:]
        spans = (table["time"][others] - table["time"][others - 1]) / (tau0_s * SECOND_NS)
        stated = table["step"][others].to_numpy()
        own = [table["step"][0] or 1, *np.where(stated, stated, spans.round().clip(1, 2**40))]
        steps = np.insert(fit.steps, np.r_[0, others] - np.arange(len(own)), own)
        self.table = table.with_columns(step=steps)
        if len(fit.breaks):
            moved = pl.repeat(False, len(table), eager=True).scatter(
                free.arg_true()[fit.breaks], True
            )
            self._warn(moved, "the slots before it cannot be counted, so a new segment begins")
            self.table = self.table.with_columns(pl.col("breaks") | moved)
        if not steps.all():
            is_lost, is_repeat = self.table["step"] == 0, table["time"].diff() == 0
            self._warn(
                is_lost & is_repeat, "the tag of the row before, but another value; left out"
            )
            self._warn(is_lost & ~is_repeat, f"between the slots of {tau0_s:g} s, so left out")
            self.table = self.table.filter(~is_lost)

    def _as_consecutive(self) -> None:
        """Give each row the next slot, unless the file states a step or a line was skipped."""
        step = pl.when(pl.col("step") > 0).then("step").otherwise(pl.col("skipped") + 1)
        self.table = self.table.with_columns(step=step)

    def _check_spacing(self, tau0_s: float) -> None:
        """Warn if the tags of consecutive rows are not tau0 apart."""
        is_read = pl.col("value").is_not_nan()  # a gap's tag can be made up
        joined = (pl.col("step") == 1) & ~pl.col("breaks") & is_read & is_read.shift()
        steps_ns = self.table.select(pl.col("time").diff().filter(joined).drop_nulls())["time"]
        if len(steps_ns):
            spacing_s = grid.measured_spacing_s(steps_ns.to_numpy())
            if abs(spacing_s / tau0_s - 1) > RATE_TOLERANCE:
                self.warnings.append(
                    f"the tags are typically {spacing_s:g} s apart, not {tau0_s:g} s: "
                    "the rows are taken as consecutive"
                )

    def _check_gaps(self, fit: Fit, steps_ns: Integers, tau0_s: float) -> None:
        """Warn if the pattern of gaps suggests that tau0 is wrong."""
        gaps = np.flatnonzero(fit.steps > 1)
        if len(gaps) > len(steps_ns) / 2:
            self.warnings.append(
                f"the tags are typically {grid.measured_spacing_s(steps_ns):g} s apart, "
                f"so most slots of {tau0_s:g} s are empty"
            )
        elif (
            len(gaps) >= 5
            and fit.steps.max() == 2
            and np.ptp(np.diff(gaps)) <= 1
            and grid.resolution_ns(steps_ns) > 0.9 * tau0_s * SECOND_NS
        ):
            self.warnings.append(
                f"the gaps come evenly, as if the rows were {steps_ns.mean() / SECOND_NS:.4g} s "
                "apart with rounded tags: if so, give that as --tau0, and --consecutive"
            )

    def _warn(self, rows: pl.Series, text: str) -> None:
        if rows.any():
            self.warnings.append(f"{self._describe(self.table['line'].filter(rows))}: {text}")


def _scattered_tags(steps_ns: Integers, tau0_s: float) -> str:
    """Say why tags that have the right spacing on the whole fit no grid, and what to do."""
    steps = steps_ns / (tau0_s * SECOND_NS)
    slots = np.maximum(np.rint(steps), 1)
    when = "changing times of day" if tau0_s % 86400 == 0 else "irregular times"
    missing = int((slots - 1).sum())
    return (
        f"the rows were taken at {when}, up to {np.abs(steps - slots).max() * tau0_s:.5g} s more "
        f"or less than {tau0_s:g} s apart: give --consecutive to take them as tau0 apart"
        + (f", but first add a row with nan for each of the {missing} missing" if missing else "")
    )

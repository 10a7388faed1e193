"""Keeping the part of a record that `--from` and `--to` pick."""

from dataclasses import replace

from ..model.errors import TauwatchError
from ..model.mjd import SECOND_NS, format_utc
from .options import ReadOptions, SpanEnd
from .rows import Rows, without_rows
from .timescales import utc_of_atomic

_SLACK_SLOTS = 1e-6  # 0.3 s is slot 3 at 0.1 s, although 0.3 / 0.1 is less than 3


def cut_by_tags(rows: Rows, options: ReadOptions) -> Rows:
    """Return the rows between the ends that are given as tags.

    This comes before the rows get their slots, so the rows outside the span need fit no grid.
    """
    start_ns, end_ns = (_tag_ns(end, rows) for end in options.span_ends)
    if start_ns is None and end_ns is None:
        return rows
    tags_ns = rows.table["time"].to_numpy()
    if rows.behind_tai_s is not None:
        tags_ns = utc_of_atomic(tags_ns, rows.behind_tai_s)
    first_ns, last_ns = int(tags_ns.min()), int(tags_ns.max())
    is_outside = (tags_ns < (first_ns if start_ns is None else start_ns)) | (
        tags_ns > (last_ns if end_ns is None else end_ns)
    )
    if is_outside.all():
        first, last = (
            format_utc(tag_ns) if rows.dated else f"{tag_ns / SECOND_NS:.12g} s"
            for tag_ns in (first_ns, last_ns)
        )
        raise TauwatchError(f"no sample is in that span: the record is from {first} to {last}")
    skipped_s = (int(tags_ns[~is_outside].min()) - first_ns) / SECOND_NS
    table = without_rows(rows.table, is_outside)
    table[0, "skipped"] = 0
    return replace(rows, table=table, skipped_s=skipped_s)


def cut_by_slots(rows: Rows, options: ReadOptions, tau0_s: float) -> Rows:
    """Return the rows between the ends that count from the first row. The rows have their slots."""
    start_s, end_s = (_elapsed_s(end, rows) for end in options.span_ends)
    if start_s is None and end_s is None:
        return rows
    steps = rows.table["step"]
    slots = steps.cum_sum() - steps[0] + round(rows.skipped_s / tau0_s)
    first = (start_s or 0) / tau0_s - _SLACK_SLOTS
    last = slots[-1] if end_s is None else end_s / tau0_s + _SLACK_SLOTS
    is_inside = slots.is_between(first, last)
    if not is_inside.any():
        raise TauwatchError(
            f"no sample is in that span: the record is {slots[-1] * tau0_s:.12g} s long"
        )
    table = rows.table.filter(is_inside)
    table[0, "step"] = 1
    return replace(rows, table=table, skipped_s=slots.filter(is_inside)[0] * tau0_s)


def _has_own_times(rows: Rows) -> bool:
    return "time" in rows.table and not rows.counted


def _tag_ns(end: SpanEnd, rows: Rows) -> int | None:
    """Return an end of the span on the file's own time axis, or None if it is not given so."""
    if rows.dated:
        if end.number is not None and end.tag_ns is None:
            raise TauwatchError(
                f"{end.number:g} is no MJD: give a date, or {end.number:g}s to count from the "
                "first row"
            )
        return end.tag_ns
    if end.number is not None and _has_own_times(rows):
        return round(end.number * SECOND_NS)
    if end.tag_ns is not None:
        raise TauwatchError(
            "dates in --from and --to need a record with dates, and this one has none: "
            "give the time since its first row, such as 600s or 2h"
        )
    return None


def _elapsed_s(end: SpanEnd, rows: Rows) -> float | None:
    """Return an end of the span as the time since the first row, or None if it is not given so."""
    return end.number if end.elapsed_s is None and not _has_own_times(rows) else end.elapsed_s

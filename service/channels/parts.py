"""Spans in which a channel has several series, because its settings changed or changed back."""

from collections.abc import Callable, Iterator

from ...storage.series import Series

Part = tuple[Series, range]
"""A series, and some of its slots."""


def in_time_order(parts: list[Part]) -> Iterator[Part]:
    """Yield the parts in order of time, with a resumed series cut where another interrupts it.

    Every sample is in exactly one of the pieces, whatever its tag.
    """
    left = list(parts)
    while len(left) > 1:
        left.sort(key=_first_tag_ns)
        series, slots = left.pop(0)
        uninterrupted = series.slots_of(series.tag_at(slots.start), _first_tag_ns(left[0]))
        stop = min(max(uninterrupted.stop, slots.start + 1), slots.stop)
        yield series, range(slots.start, stop)
        if len(following := series.read(range(stop, slots.stop), 1)):
            left.append((series, range(int(following["slot"][0]), slots.stop)))
    yield from left


def left_out_warnings(parts: list[Part], format_time: Callable[[int], str]) -> list[str]:
    """Return the warnings for results that use only the last of the `Series.parts` of a span."""
    *others, used = parts
    start_ns = _first_tag_ns(used)
    before_ns, warnings = [], []
    for series, slots in others:
        later = series.slots_of(start_ns)
        later = range(max(later.start, slots.start), min(later.stop, slots.stop))
        if earlier := range(slots.start, later.start) if later else slots:
            before_ns.append(int(series.ending_at(earlier[-1], 1)["tag_ns"][0]))
        if later:
            first, last = (format_time(series.tag_at(slot)) for slot in (later[0], later[-1]))
            warnings.append(
                f"the samples that the channel took with other settings, from {first} to {last}, "
                "are left out: for those, ask for a span that ends with them"
            )
    if before_ns:
        warnings.append(
            f"what the channel measures changed at {format_time(start_ns)}, and only the samples "
            f"since then are used. It measured something else until {format_time(max(before_ns))}: "
            "for those samples, ask for a span that ends then"
        )
    return warnings


def _first_tag_ns(part: Part) -> int:
    series, slots = part
    return series.tag_at(slots.start)

"""Reading some of InfluxDB's points, over any span of time, in queries of bounded size."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

from ...model.mjd import DAY_NS
from .answers import Row
from .client import Influx, TooWide, quoted

PAGE = 10_000  # rows

_NARROWEST_NS = 10**9
_GROWTH_WHEN_EMPTY = 16  # times as far as the step before


class Selection:
    """The points of a measurement that have all the tags of any one of `tag_sets`.

    A span is a range of nanoseconds. One that the server finds too wide is halved.
    """

    def __init__(
        self, influx: Influx, measurement: str, tag_sets: Iterable[Mapping[str, str]] = ()
    ) -> None:
        self._influx = influx
        self._measurement = measurement
        self._tag_condition = _tag_condition(tag_sets)

    def pages(self, columns: Sequence[str], span: range) -> Iterator[list[Row]]:
        """Yield pages of rows in order of time. Each row begins with its time. No page is empty."""
        start_ns, step_ns = span.start, DAY_NS
        while window := range(start_ns, min(start_ns + step_ns, span.stop)):
            try:
                rows = self._select(columns, window, f" LIMIT {PAGE}")
            except TooWide as error:
                step_ns = len(_halves(window, error)[0])
                continue
            start_ns = window.stop
            step_ns = min(step_ns, DAY_NS) if rows else step_ns * _GROWTH_WHEN_EMPTY
            if len(rows) >= PAGE:  # more may share the last one's time
                last_ns = rows[-1][0]
                start_ns = last_ns + (rows[0][0] == last_ns)
                while rows[-1][0] >= start_ns:
                    rows.pop()
            if rows:
                yield rows

    def count(self, field: str, span: range) -> int:
        """Return the number of points in the span that have this field."""
        try:
            statement = f"SELECT count({quoted(field)}) {self._from_where(span)}"
            return sum(count or 0 for (count,) in self._influx.query(statement, ["count"]))
        except TooWide as error:
            return sum(self.count(field, half) for half in _halves(span, error))

    def newest_ns(self, field: str, span: range) -> int | None:
        """Return the time of the span's newest point that has this field, or None."""
        try:
            rows = self._select([field], span, " ORDER BY time DESC LIMIT 1")
            return rows[0][0] if rows else None
        except TooWide as error:
            found = (self.newest_ns(field, half) for half in reversed(_halves(span, error)))
            return next((tag_ns for tag_ns in found if tag_ns is not None), None)

    def _select(self, columns: Sequence[str], span: range, rest: str) -> list[Row]:
        statement = f"SELECT {', '.join(map(quoted, columns))} {self._from_where(span)}{rest}"
        return self._influx.query(statement, ["time", *columns])

    def _from_where(self, span: range) -> str:
        times = f"time >= {span.start} AND time < {span.stop}"
        return f"FROM {quoted(self._measurement)} WHERE {times}{self._tag_condition}"


def _tag_condition(tag_sets: Iterable[Mapping[str, str]]) -> str:
    """Return the end of a WHERE clause that matches any one of the sets of tags."""
    choices = [
        " AND ".join(quoted(key) + " = " + quoted(value, "'") for key, value in tags.items())
        for tags in tag_sets
    ]
    return f" AND (({') OR ('.join(choices)}))" if choices and all(choices) else ""


def _halves(span: range, error: TooWide) -> tuple[range, range]:
    """Return the two halves of a span, or raise `error` if it is too narrow to halve."""
    if len(span) <= _NARROWEST_NS:
        raise error
    return span[: len(span) // 2], span[len(span) // 2 :]

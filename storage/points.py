"""The journal's rows in InfluxDB's line protocol.

A row always gives the same lines, so sending it twice stores it once.
"""

from collections.abc import Callable, Iterator
from functools import cache
from typing import Any

from ..model.mjd import mjd_of
from .entries import Entries, Entry, Topic
from .journal import Journal

Lines = list[tuple[int, str]]
"""Each with the id of its row."""

_TAG_ESCAPES = str.maketrans({character: "\\" + character for character in " ,="})


def sample_lines(journal: Journal, after: int) -> Lines:
    rows = journal.rows(
        "SELECT samples.id, kind, channel, tag_ns, slot, segment, value, flags, reading "
        "FROM samples JOIN series ON series.id = series "
        "WHERE samples.id > ? ORDER BY samples.id LIMIT 5000",
        after,
    )
    # Spelled out because this is the hot path.
    return [
        (
            id_,
            f"{kind},channel={_tag(channel)} value={value!r},mjd={mjd_of(tag_ns)!r},slot={slot}i,"
            f'segment={segment}i,flags={flags}i,reading="{_text(reading)}" {tag_ns}',
        )
        for id_, kind, channel, tag_ns, slot, segment, value, flags, reading in rows
    ]


def entry_lines(journal: Journal, topic: Topic, after: int) -> Lines:
    entries = Entries(journal, topic).after(after, 100)
    return [(entry.id, "\n".join(_LINES[topic](entry))) for entry in entries]


def _event(entry: Entry) -> Iterator[str]:
    yield _line("events", entry, {"type": entry.body["type"]}, {"size": entry.body["size"]})


def _alert(entry: Entry) -> Iterator[str]:
    fields = {key: entry.body[key] for key in ("id", "state", "summary")}
    subject = None if entry.channel else entry.body["subject"]
    tags = {"type": "alert", "rule": entry.body["rule"], "subject": subject}
    yield _line("events", entry, tags, fields)


def _stability(entry: Entry) -> Iterator[str]:
    for statistic, points in entry.body["statistics"].items():
        for point in points:
            tags = {"window": entry.body["window"], "statistic": statistic, "m": point.pop("m")}
            yield _line("stability", entry, tags, point)


_LINES: dict[Topic, Callable[[Entry], Iterator[str]]] = {
    "event": _event,
    "alert": _alert,
    "stability": _stability,
}


def _line(measurement: str, entry: Entry, tags: dict[str, Any], fields: dict[str, Any]) -> str:
    tags = {"channel": entry.channel, **tags}
    fields = {"mjd": mjd_of(entry.tag_ns), **fields}
    tag_set = ",".join(f"{key}={_tag(str(value))}" for key, value in tags.items() if value)
    field_set = ",".join(f"{key}={_field(v)}" for key, v in fields.items() if v is not None)
    return f"{measurement},{tag_set} {field_set} {entry.tag_ns}"


@cache
def _tag(text: str) -> str:
    return text.translate(_TAG_ESCAPES)


def _text(text: str) -> str:
    return text.replace("\\", "\\\\").replace('"', '\\"').replace("\n", " ")


def _field(value: str | float) -> str:
    if isinstance(value, str):
        return f'"{_text(value)}"'
    return f"{value}i" if isinstance(value, int) else repr(value)

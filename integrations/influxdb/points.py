"""InfluxDB's line protocol, and the conversion of the event log's entries to it.

A row always gives the same lines, so sending it twice stores it once.
"""

import zlib
from collections.abc import Callable, Iterator, Mapping
from functools import lru_cache
from typing import Any

from ...model.measurement import Measurement
from ...model.mjd import mjd_of
from ...storage.event_log import Entry, Topic

METHOD, NODE = " method=", " node="  # in a sample's field `origin`, after its spacing

_TAG_ESCAPES = str.maketrans({character: "\\" + character for character in " ,="})

Point = tuple[str, dict[str, Any], dict[str, Any]]  # its measurement, tags and fields


def describe_measurement(measurement: Measurement) -> str:
    """Return what a reader must know of the samples, for their field `origin`.

    A digest of how they were made follows `METHOD`.
    """
    text = f"tau0={measurement.tau0_s:.12g}"
    if measurement.has_dead_time:
        text += f" gate={measurement.tau_unit_s:.12g}"
    if measurement.kind == "phase" and measurement.reduction == "average":
        text += " averaged"
    if measurement.method or measurement.nominal_hz:
        method = f"{measurement.method} {measurement.nominal_hz or 0:.15g}"
        text += f"{METHOD}{zlib.crc32(method.encode()):08x}"
    return text


def line(measurement: str, tags: Mapping[str, Any], fields: Mapping[str, Any]) -> str:
    """Return a point in line protocol, without its time, empty tags, or fields that are None."""
    tag_set = "".join([f",{key}={_tag(value)}" for key, value in tags.items() if value])
    field_set = ",".join([f"{key}={_field(v)}" for key, v in fields.items() if v is not None])
    return f"{measurement}{tag_set} {field_set}"


def escaped(text: str) -> str:
    """Return text as it stands between the quotes of a field."""
    return text.replace("\\", "\\\\").replace('"', '\\"').replace("\n", " ")


def entry_points(topic: Topic, entry: Entry) -> Iterator[Point]:
    """Yield an entry's points: one for an event or an alert, and one a tau for each result."""
    mjd = mjd_of(entry.tag_ns)
    for measurement, tags, fields in _POINTS[topic](entry):
        yield measurement, {"channel": entry.channel, **tags}, {"mjd": mjd, **fields}


def entry_lines(topic: Topic, entry: Entry, node: str | None) -> Iterator[str]:
    """Yield an entry's points in line protocol.

    The tag `node`, if given, keeps them apart from those of the node that takes the channel's
    samples.
    """
    for measurement, tags, fields in entry_points(topic, entry):
        yield f"{line(measurement, tags | {'node': node}, fields)} {entry.tag_ns}"


def _event(entry: Entry) -> Iterator[Point]:
    yield "events", {"type": entry.body["type"]}, {"size": entry.body["size"]}


def _alert(entry: Entry) -> Iterator[Point]:
    fields = {key: entry.body[key] for key in ("id", "state", "summary")}
    subject = None if entry.channel else entry.body["subject"]
    yield "events", {"type": "alert", "rule": entry.body["rule"], "subject": subject}, fields


def _stability(entry: Entry) -> Iterator[Point]:
    for statistic, points in entry.body["statistics"].items():
        for point in points:
            tags = {"window": entry.body["window"], "statistic": statistic, "m": point["m"]}
            yield "stability", tags, point | {"m": None}


_POINTS: dict[Topic, Callable[[Entry], Iterator[Point]]] = {
    "event": _event,
    "alert": _alert,
    "stability": _stability,
}


@lru_cache(4096)
def _tag(value: object) -> str:
    return str(value).translate(_TAG_ESCAPES)


def _field(value: str | float) -> str:
    if isinstance(value, str):
        return f'"{escaped(value)}"'
    return f"{value}i" if isinstance(value, int) else repr(value)

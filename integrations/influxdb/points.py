"""InfluxDB's line protocol, and the conversion of the event log's entries to it.

A row always gives the same lines, so sending it twice stores it once.
"""

import zlib
from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import Any

from pydantic_core import to_json

from ...model.measurement import Measurement
from ...model.mjd import mjd_of
from ...storage.event_log import Entry, Topic

METHOD, NODE = " method=", " node="  # in a sample's field `origin`, after its spacing

_TAG_ESCAPES = str.maketrans({character: "\\" + character for character in " ,="})
_COLONS_TO_EQUALS = bytes.maketrans(b":", b"=")

Point = tuple[dict[str, Any], dict[str, Any]]  # its tags and its fields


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


def event_point(topic: Topic, entry: Entry) -> Point:
    """Return the tags and the fields of an event or an alert, in the measurement `events`."""
    body, tags, mjd = entry.body, {"channel": entry.channel}, mjd_of(entry.tag_ns)
    if topic == "event":
        return tags | {"type": body["type"]}, {"mjd": mjd, "size": body["size"]}
    subject = None if entry.channel else body["subject"]
    tags |= {"type": "alert", "rule": body["rule"], "subject": subject}
    return tags, {"mjd": mjd} | {key: body[key] for key in ("id", "state", "summary")}


def entry_lines(topic: Topic, entry: Entry, node: str | None) -> Iterator[str]:
    """Yield an entry's points in line protocol.

    The tag `node`, if given, keeps them apart from those of the node that takes the channel's
    samples.
    """
    if topic == "stability":
        yield from _stability_lines(entry, node)
    else:
        tags, fields = event_point(topic, entry)
        yield f"{line('events', tags | {'node': node}, fields)} {entry.tag_ns}"


def _stability_lines(entry: Entry, node: str | None) -> Iterator[str]:
    """Yield a line for each tau of each statistic. They are many, so JSON spells their numbers."""
    tags = {"channel": entry.channel, "window": entry.body["window"], "node": node}
    for statistic, points in entry.body["statistics"].items():
        head = line("stability", tags | {"statistic": statistic}, {}).removesuffix(" ")
        end = f"mjd={mjd_of(entry.tag_ns)!r} {entry.tag_ns}"
        if method := entry.body.get("remove"):
            end = f"remove={_field(method)},{end}"
        for point in points:
            known = {
                key: f"{value}i" if type(value) is int else value
                for key, value in point.items()
                if value is not None and key != "m"
            }
            fields = to_json(known).translate(_COLONS_TO_EQUALS, b'{}"').decode()
            yield f"{head},m={point['m']} {fields},{end}"


@lru_cache(4096)
def _tag(value: object) -> str:
    return str(value).translate(_TAG_ESCAPES)


def _field(value: str | float) -> str:
    if isinstance(value, str):
        return f'"{escaped(value)}"'
    return f"{value}i" if isinstance(value, int) else repr(value)

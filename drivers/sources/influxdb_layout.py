"""The InfluxDB driver's settings: where a channel's points are, and how they become readings."""

import math
from typing import NamedTuple, Self, get_args

from pydantic import model_validator

from ...config.channel import ChannelSettings
from ...config.influxdb import DatabaseSettings, InfluxName, ServerUrl
from ...config.table import Seconds
from ...formats.lines.plain import parse_value
from ...integrations.influxdb.answers import Row
from ...integrations.influxdb.points import NODE
from ...model.measurement import ChannelKind
from ...model.mjd import SECOND_NS
from ...model.samples import Origin, Reading
from ..driver import ScaledSettings

_NAME = "{channel}"
_SAMPLE_FIELDS = ("slot", "segment", "flags", "reading", "origin")
ORIGIN = 6  # that field's index in a row, after the time, the value and the fields before it


class Address(NamedTuple):
    """The measurement, field and tags of one channel's points."""

    measurement: str
    field: str
    tags: dict[str, str]

    def __str__(self) -> str:
        tags = "".join(f", {key}={value}" for key, value in self.tags.items())
        return f"{self.field} in {self.measurement}{tags}"

    @property
    def columns(self) -> tuple[str, ...]:
        """The fields to read: the value, and a sample's others if tauwatch may write here."""
        may_be_ours = self.measurement in get_args(ChannelKind) and self.field == "value"
        return (self.field, *_SAMPLE_FIELDS) if may_be_ours else (self.field,)


class InfluxSourceSettings(ScaledSettings, DatabaseSettings):
    resource: ServerUrl
    measurement: InfluxName | None = None
    field: InfluxName = "value"
    tags: dict[InfluxName, InfluxName] = {}  # noqa: RUF012
    names: dict[str, InfluxName] = {}  # noqa: RUF012
    history: Seconds | None = None

    @model_validator(mode="after")
    def _one_layout(self) -> Self:
        if self.reads_samples and (keys := {"field", "tags", "scale"} & self.model_fields_set):
            raise ValueError(f"{min(keys)} is for another logger's data: give its measurement too")
        return self

    @property
    def server_url(self) -> str:
        return self.resource

    @property
    def reads_samples(self) -> bool:
        """Whether the points are samples that tauwatch wrote, and not another logger's readings."""
        return self.measurement is None

    @property
    def place(self) -> str:
        tags = "".join(f",{key}={value}" for key, value in self.tags.items())
        points = "" if self.reads_samples else f" {self.measurement}{tags} {self.field}"
        return f"{self.resource} {self.database}{points}"

    def check(self, channels: list[ChannelSettings]) -> None:
        if self.reads_samples:
            return
        super().check(channels)
        if len(channels) > 1 and _NAME not in self.place:
            raise ValueError(
                f"its channels would all read the same points: put {_NAME} in its measurement, "
                "its field or a tag's value"
            )

    def address_of(self, channel: str, kind: ChannelKind) -> Address:
        """Return where this channel's points are."""
        name = self.names.get(channel, channel)
        if self.measurement is None:
            return Address(kind, "value", {"channel": name})
        tags = {key: value.replace(_NAME, name) for key, value in self.tags.items()}
        return Address(self.measurement.replace(_NAME, name), self.field.replace(_NAME, name), tags)

    def earliest_ns(self, now_ns: int) -> int:
        """Return the tag from which `history` says to read."""
        return max(0, now_ns - round(self.history * SECOND_NS)) if self.history else 0

    def readings(self, rows: list[Row]) -> list[Reading]:
        """Return a reading for each row, which holds the time and an address's columns.

        A row that cannot be used gives a reading of NaN, whose text says why.
        """
        readings = list(map(_sample if self.reads_samples else _reading, rows))
        for index in range(1, len(rows)):
            if rows[index - 1][0] == rows[index][0]:
                clash = _unusable(rows[index], "two points at one time: tags should pick one")
                readings[index - 1] = readings[index] = clash
        return readings


def is_whole_sample(row: Row) -> bool:
    """Return whether a row has all the fields that every sample has.

    InfluxDB shows a point's fields one by one, while it is being written.
    """
    return None not in row[:ORIGIN]


def _sample(row: Row) -> Reading:
    tag_ns, value, slot, segment, flags, text, said = row[: ORIGIN + 1]
    if not (type(slot) is type(segment) is type(flags) is int and type(value) in (int, float)):
        return _unusable(row, "not a sample from tauwatch: give its measurement")
    measures, _, node = str(said or "").partition(NODE)
    origin = Origin(slot, segment, flags, measures or None, node)
    return Reading(str(text or ""), float(value), tag_ns, origin=origin)


def _reading(row: Row) -> Reading:
    if len(row) > len(_SAMPLE_FIELDS) + 1 and is_whole_sample(row):  # its breaks would be lost
        return _unusable(row, "a sample from tauwatch: leave measurement out")
    text = str(row[1]).strip()
    return Reading(text, parse_value(text), row[0])


def _unusable(row: Row, why: str) -> Reading:
    return Reading(why, math.nan, row[0])

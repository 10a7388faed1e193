"""The driver for an instrument that publishes its readings to an MQTT broker."""

import json
import logging
import math
from datetime import datetime
from decimal import Decimal
from typing import TYPE_CHECKING, Any, Self

from pydantic import Field, model_validator

from ...config.channel import ChannelSettings
from ...config.mqtt import BrokerSettings, BrokerUrl, ClientId, Topic
from ...config.table import Table
from ...formats.lines.plain import parse_lines, parse_value, value_columns
from ...integrations.mqtt.broker import Broker, Connection, stable_client_id
from ...model.mjd import SECOND_NS, format_mjd, parse_mjd, tag_of
from ...model.samples import BREAK, Reading
from ..driver import Driver, ScaledSettings
from ..transports.transcript import Transcript
from .text import Columns, check_columns

if TYPE_CHECKING:
    from aiomqtt import Message

log = logging.getLogger(__name__)

_LONGEST_QUOTED = 200
_WAIT_FACTOR = 3  # a message ends the wait, so a longer one delays none, and costs less


class JsonFields(Table):
    """The paths of the value and the time in a JSON message. Dots lead into objects and lists."""

    value: str | None = None  # unless each channel has its own `field`
    mjd: str | None = None
    unix: str | None = None
    utc: str | None = None

    @model_validator(mode="after")
    def _one_time(self) -> Self:
        if sum(map(bool, [self.mjd, self.unix, self.utc])) > 1:
            raise ValueError("give at most one of mjd, unix and utc")
        return self


class MqttSourceSettings(ScaledSettings, BrokerSettings):
    resource: BrokerUrl
    topic: Topic
    client_id: ClientId | None = None
    columns: Columns = Field(default=["value"])
    fields: JsonFields | None = None

    picking_keys = ("column", "field")

    def check(self, channels: list[ChannelSettings]) -> None:
        super().check(channels)
        if not (self.fields or any(channel.field for channel in channels)):
            check_columns(self.columns, channels)
        elif "columns" in self.model_fields_set or any(channel.column for channel in channels):
            raise ValueError("give columns for text, or fields for JSON, but not both")
        elif bool(self.fields and self.fields.value) == bool(channels[0].field):
            raise ValueError("give either fields.value, or a field in each of its channels")

    @model_validator(mode="after")
    def _one_format(self) -> Self:
        if self.fields and "columns" in self.model_fields_set:
            raise ValueError("give columns for text, or fields for JSON, but not both")
        return self

    @property
    def broker_url(self) -> str:
        return self.resource

    @property
    def place(self) -> str:
        """The broker, topic and field. Several instruments can read values of one message."""
        first = self.columns.index(value_columns(self.columns)[0]) + 1
        part = (self.fields.value or "fields") if self.fields else f"column {first}"
        return f"{self.resource} {self.topic} ({part})"

    @property
    def tagged(self) -> bool:
        """Whether the messages carry their own time."""
        fields = self.fields
        return bool(fields.mjd or fields.unix or fields.utc) if fields else "mjd" in self.columns


class MqttSource(Driver[MqttSourceSettings]):
    """The driver that subscribes to one topic.

    The broker keeps tagged readings until they are stored. It keeps no others, since one that came
    late would be given the wrong time.
    """

    Settings = MqttSourceSettings
    acknowledges = True
    _connection: Connection | None = None
    _transcript: Transcript | None = None

    def open(self, wait_s: float, transcript: Transcript | None) -> None:
        settings = self.settings
        self._wait_s = _WAIT_FACTOR * wait_s
        self._transcript = transcript
        self._unacknowledged: list[Message] = []
        self._is_new_link = True
        # A trial, which has a transcript, stores nothing: it must not take the service's readings.
        trial = transcript is not None
        client_id = None if trial else settings.client_id or stable_client_id(settings.place)
        durable = settings.tagged and not trial
        self._connection = Connection(Broker(settings), client_id, durable=durable)
        self._connection.subscribe(settings.topic)
        if durable and not self._connection.limits.qos:
            log.warning("%s offers only QoS 0, so it keeps no readings for us", settings.resource)

    def poll(self) -> list[Reading]:
        if not self._connection:
            return []
        self._connection.acknowledge(self._unacknowledged)
        self._unacknowledged = self._connection.receive(self._wait_s)
        # A retained message is an old one, and a kept session may hold an earlier config's topic.
        own = [
            m for m in self._unacknowledged if not m.retain and m.topic.value == self.settings.topic
        ]
        readings = [reading for message in own for reading in self.parse_message(message.payload)]
        if readings and self._is_new_link and not self.settings.tagged:
            readings.insert(0, BREAK)  # nothing says that the instrument did not restart
        self._is_new_link &= not readings
        return readings

    def close(self) -> None:
        if self._connection:
            self._connection.close()
        self._connection = None

    def parse_message(self, message: bytes) -> list[Reading]:
        if self._transcript:
            self._transcript.note("<", message)
        text = message.decode("utf-8-sig", errors="replace").strip("\0")
        fields = self.settings.fields or JsonFields()
        if fields.value and text:
            return [_from_json(text, fields)]
        if (paths := dict.fromkeys(c.field for c in self.channels if c.field)) and text:
            return [_from_json(text, fields, path) for path in paths]
        return parse_lines(text.splitlines(), self.settings.columns)


def _from_json(text: str, fields: JsonFields, own_path: str = "") -> Reading:
    """Return the reading at a channel's `own_path`, or else the one for all channels."""
    try:
        # Numbers stay text, or a reading in Hz would lose its last digits.
        document = json.loads(text, parse_float=str, parse_int=str)
        value = _field(document, own_path or fields.value or "")
        return Reading(value, parse_value(value), _tag_ns(document, fields), command=own_path)
    except (ValueError, LookupError, TypeError, ArithmeticError, RecursionError):
        return Reading(text[:_LONGEST_QUOTED], math.nan, command=own_path)


def _field(document: Any, path: str) -> str:
    for key in [path] if isinstance(document, dict) and path in document else path.split("."):
        document = document[int(key) if isinstance(document, list) else key]
    if not isinstance(document, str):
        raise TypeError(path)
    return document.strip()


def _tag_ns(document: Any, fields: JsonFields) -> int | None:
    if fields.mjd:
        return parse_mjd(_field(document, fields.mjd))
    if fields.unix and not math.isnan(parse_value(seconds := _field(document, fields.unix))):
        tag_ns = round(Decimal(seconds) * SECOND_NS)
    elif fields.utc:  # one without its offset from UTC raises TypeError, and is not guessed at
        tag_ns = tag_of(datetime.fromisoformat(_field(document, fields.utc)))
    elif fields.unix:
        raise ValueError(fields.unix)
    else:
        return None
    return parse_mjd(format_mjd(tag_ns))  # for its range, which milliseconds fall outside

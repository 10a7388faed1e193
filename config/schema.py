"""The keys of the config file."""

import json
import re
import zlib
from dataclasses import astuple, replace
from typing import Annotated, ClassVar, NamedTuple, Self

from pydantic import AfterValidator, Field, PlainValidator, ValidationInfo, model_validator

from ..model.errors import TauwatchError
from ..model.measurement import Measurement
from .channel import METHOD_KEYS, ChannelSettings
from .hooks import HookSettings, validate_hook
from .influxdb import InfluxSettings
from .mqtt import MqttSettings
from .quoting import describe_value
from .reports import ReportSettings
from .retention import RetentionSettings
from .secret import Secret, UrlOrSecret
from .spec import BUILT_IN, Spec
from .table import FilePath, Name, Seconds, Table, validate_by_key
from .tls import ClientSettings, TlsSettings, share_tls


class Address(NamedTuple):
    """The host and port that the service listens on."""

    host: str
    port: int

    @classmethod
    def parse(cls, text: object) -> "Address":
        match = re.fullmatch(r"(?:\[([\w:.%]+)\]|([\w.-]+)):(\d{1,5})", str(text), re.ASCII)
        if not match or int(match[3]) > 65535:
            given = describe_value(text)
            raise TauwatchError(f"should be HOST:PORT, such as 127.0.0.1:8642, not {given}")
        return cls(match[1] or match[2], int(match[3]))

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


class ServiceSettings(Table):
    data_dir: FilePath = Field(default="data")  # pyright: ignore[reportAssignmentType]
    listen: Annotated[Address, PlainValidator(Address.parse)] = Field(default="127.0.0.1:8642")  # pyright: ignore[reportAssignmentType]
    token: Secret | None = None
    private: bool = False  # reading needs the token too

    @model_validator(mode="after")
    def _has_its_token(self) -> Self:
        if self.private and not self.token:
            raise ValueError("private needs a token")
        return self


class HealthSettings(ClientSettings):
    patience: Seconds = 60.0  # with a store or a hook that fails
    disk_free_mb: Annotated[float, Field(ge=0)] = 500.0
    heartbeat: UrlOrSecret | None = None
    heartbeat_every: Annotated[Seconds, Field(ge=1)] = 60.0


class InstrumentSettings(Table):
    """The keys that every driver has. A driver's module adds its own."""

    driver: str

    is_exclusive: ClassVar[bool] = True  # no two instruments may have the same place

    picking_keys: ClassVar[tuple[str, ...]] = ()  # by which its channels can pick their values

    @property
    def place(self) -> str:
        """The text that says where its readings come from."""
        raise NotImplementedError

    @property
    def multiplier(self) -> float:
        """The factor from its readings to seconds, Hz or fractional frequency."""
        return 1.0

    def check(self, channels: list[ChannelSettings]) -> None:
        """Raise ValueError if the instrument cannot measure this for its channels."""
        if any(channel.inputs for channel in channels):
            raise ValueError("it gives no timestamps, so its channels take no inputs")

    def caveats(self, channel: ChannelSettings) -> list[str]:
        """Return the warnings that a reader of the channel's results should see."""
        return []


def _driver_settings(value: object, info: ValidationInfo) -> InstrumentSettings:
    return validate_by_key(value, "driver", (info.context or {})["drivers"], info)


class Config(Table):
    """The whole config file."""

    service: ServiceSettings = Field(default={})  # pyright: ignore[reportAssignmentType]
    # This comes before the tables that follow it, since tables are validated in this order.
    tls: Annotated[TlsSettings, AfterValidator(share_tls)] = TlsSettings()
    health: HealthSettings = HealthSettings()
    influxdb: InfluxSettings | None = None
    retention: RetentionSettings | None = None
    mqtt: MqttSettings | None = None
    instruments: dict[Name, Annotated[InstrumentSettings, PlainValidator(_driver_settings)]] = {}
    channels: Annotated[dict[Name, ChannelSettings], Field(min_length=1)]
    specs: dict[str, Spec] = {}
    hooks: list[Annotated[HookSettings, PlainValidator(validate_hook)]] = []
    reports: list[ReportSettings] = []

    @property
    def auxiliary_names(self) -> list[str]:
        return [name for name, channel in self.channels.items() if channel.is_auxiliary]

    def spec_named(self, name: str | None) -> Spec | None:
        """Return the lab's own spec of this name, or else the built-in mask, or None."""
        return (BUILT_IN | self.specs).get(name or "")

    def channels_of(self, instrument: str) -> dict[str, ChannelSettings]:
        return {name: c for name, c in self.channels.items() if c.instrument == instrument}

    def instrument_of(self, channel: str) -> InstrumentSettings | None:
        """Return the settings of a channel's instrument, or None if it has none."""
        return self.instruments.get(self.channels[channel].instrument or "")

    def caveats_of(self, channel: str) -> list[str]:
        """Return the warnings that the config alone gives for a channel's results."""
        caveats = (
            caveat
            for name in self.measured_inputs(channel)
            if (instrument := self.instrument_of(name))
            for caveat in instrument.caveats(self.channels[name])
        )
        return list(dict.fromkeys(caveats))

    def measured_inputs(self, channel: str) -> dict[str, float]:
        """Return the weight in a channel of each one that is not computed, which may be itself."""
        weights: dict[str, float] = {}
        for input_, weight in (self.channels[channel].combine or {}).items():
            for name, share in self.measured_inputs(input_).items():
                weights[name] = weights.get(name, 0) + weight * share
        return weights or {channel: 1.0}

    def waits_for_imports(self, channel: str) -> bool:
        """Say whether a channel is an archive, or is computed from one."""
        return any(self.channels[name].archive for name in self.measured_inputs(channel))

    def clock_pairs(self) -> dict[str, tuple[str, str]]:
        """Return the two clocks of each channel that names them and is not computed."""
        measured = {name: c.clocks for name, c in self.channels.items() if not c.combine}
        return {name: (clocks[0], clocks[1]) for name, clocks in measured.items() if clocks}

    def measurement_of(self, name: str) -> Measurement:
        """Return a channel's measurement, with the method that turns its readings into values."""
        channel = self.channels[name]
        method = channel.model_dump(include=METHOD_KEYS, exclude_defaults=True)
        if (instrument := self.instrument_of(name)) and instrument.multiplier != 1:
            method["scale"] = instrument.multiplier
        if channel.scale:
            method["own_scale"] = channel.scale
        if channel.own_command:  # another path, column, field or query may be another clock
            method["select"] = channel.own_command
        if channel.is_auxiliary:  # so a new unit begins a new series
            method["unit"] = channel.unit
        reduction = channel.measurement.reduction
        if channel.combine:  # an input that begins a new series makes the sum begin one too
            inputs = [self.measurement_of(input_) for input_ in sorted(channel.combine)]
            method |= channel.model_dump(include={"combine", "simultaneous"}, exclude_defaults=True)
            method["checksum_of_inputs"] = zlib.crc32(json.dumps([*map(astuple, inputs)]).encode())
            reduction = "average" if any(one.reduction == "average" for one in inputs) else None
        text = json.dumps(method, sort_keys=True) if method else ""
        return replace(channel.measurement, method=text, reduction=reduction)

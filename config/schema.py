"""The keys of the config file."""

import os
import re
from difflib import get_close_matches
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, Self
from urllib.parse import urlsplit

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    ValidationInfo,
    field_validator,
    model_validator,
)

from ..model.errors import TauwatchError
from ..model.measurement import Kind, Measurement, Noise
from ..model.text import read_text
from ..model.units import format_duration, parse_duration_s

_LONGEST_WINDOW_SLOTS = 10**8


class Address(NamedTuple):
    host: str
    port: int

    @classmethod
    def parse(cls, text: object) -> "Address":
        match = re.fullmatch(r"(?:\[([\w:.%]+)\]|([\w.-]+)):(\d{1,5})", str(text), re.ASCII)
        if not match or int(match[3]) > 65535:
            raise TauwatchError(f"should be HOST:PORT, such as 127.0.0.1:8642, not {text!r}")
        return cls(match[1] or match[2], int(match[3]))

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def _beside_config(value: object, info: ValidationInfo) -> Path:
    if not isinstance(value, str):
        raise ValueError("should be a path in quotes")
    return (info.context or {})["folder"] / os.path.expanduser(value)  # noqa: PTH111


def _name(text: str) -> str:
    """Names travel in URLs, InfluxDB tags and exported files."""
    if not (re.fullmatch(r"\w[^/\\]{0,99}", text) and text.isprintable() and text == text.strip()):
        raise ValueError("a name starts with a letter or digit, and has no slash or backslash")
    return text


def http_url(text: str) -> str:
    try:
        parts = urlsplit(text)
        if parts.scheme in ("http", "https") and parts.hostname and parts.port != 0:
            return text
    except ValueError:
        pass
    raise ValueError("should be a URL such as http://HOST:PORT")


def _mask(corners: list[list[float]]) -> list[list[float]]:
    if not corners or any(len(corner) != 2 for corner in corners):
        raise ValueError("should be pairs of tau and limit, such as [[1, 1.2e-11], [100, 2.7e-12]]")
    if any(left[0] >= right[0] for left, right in pairwise(corners)):
        raise ValueError("the taus should increase")
    return corners


def did_you_mean(word: str, known: list[str]) -> str:
    if close := get_close_matches(word.lower(), known, n=1):
        return f"did you mean {close[0]!r}?"
    return f"expected one of: {', '.join(known)}" if known else "none is defined"


Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]
Seconds = Annotated[
    Positive, BeforeValidator(lambda v: parse_duration_s(v) if isinstance(v, str) else v)
]
FilePath = Annotated[Path, PlainValidator(_beside_config)]
Name = Annotated[str, AfterValidator(_name)]
Mask = Annotated[list[list[Positive]], AfterValidator(_mask)]


class Table(BaseModel):
    model_config = ConfigDict(strict=True, frozen=True, validate_default=True)

    @model_validator(mode="before")
    @classmethod
    def _no_unknown_keys(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            raise ValueError("should be a table of keys")
        for key in data:
            if key not in cls.model_fields:
                fields = cls.model_fields
                absent = [
                    name for name in fields if fields[name].is_required() and name not in data
                ]
                hint = did_you_mean(
                    key, get_close_matches(key, absent, cutoff=0.75) or list(fields)
                )
                raise ValueError(f"unknown key {key!r}; {hint}")
        return data


class Secret(Table):
    """Where a secret is kept. It is read only by what needs it, so `export` runs without."""

    env: str | None = None
    file: FilePath | None = None

    @model_validator(mode="before")
    @classmethod
    def _one_source(cls, data: Any) -> Any:
        if not isinstance(data, dict) or len(data) != 1:
            raise ValueError('keep secrets out of this file: { env = "NAME" } or { file = "PATH" }')
        return data

    def reveal(self) -> str:
        text = read_text(self.file) if self.file else os.environ.get(self.env or "", "")
        if not (text := text.strip("\n")) or not text.isprintable():
            place = self.file or f"the environment variable {self.env}"
            raise TauwatchError(f"{place} should hold the secret, on one line")
        return text


class ServiceSettings(Table):
    data_dir: FilePath = Field(default="data")  # pyright: ignore[reportAssignmentType]
    listen: Annotated[Address, PlainValidator(Address.parse)] = Field(default="127.0.0.1:8642")  # pyright: ignore[reportAssignmentType]


class InfluxSettings(Table):
    url: Annotated[str, AfterValidator(http_url)]
    database: Annotated[str, Field(min_length=1)]
    username: str | None = None
    password: Secret | None = None
    token: Secret | None = None
    results_every: Seconds = 60.0

    @model_validator(mode="after")
    def _one_way_to_log_in(self) -> Self:
        if "@" in self.url or "?" in self.url:
            raise ValueError("url should hold no credentials: use username and password, or token")
        if bool(self.username) != bool(self.password) or (self.password and self.token):
            raise ValueError("give both username and password, or token alone")
        return self


class InstrumentSettings(Table):
    """The keys that every driver has. A driver's module adds its own."""

    driver: str
    resource: str
    baud_rate: Annotated[int, Field(gt=0)] = 9600

    def check(self, measurements: list[Measurement]) -> None:
        """Raise ValueError if the instrument cannot measure this for its channels."""


class ChannelSettings(Table):
    instrument: str
    kind: Kind
    tau0: Seconds
    gate: Seconds | None = None
    nominal: Positive | None = None
    noise: Noise | None = None
    windows: Annotated[list[Seconds], Field(min_length=1)] = [3600.0, 86400.0]
    taus: Literal["octave", "decade", "many"] | list[Seconds] = "octave"
    outliers: Literal["exclude", "keep"] = "exclude"
    interpolate: bool = False
    spec: str | None = None

    @property
    def measurement(self) -> Measurement:
        return Measurement(self.kind, self.tau0, self.gate, self.nominal)

    @property
    def window_slots(self) -> dict[str, int]:
        """By name, the shortest first."""
        return {format_duration(s): round(s / self.tau0) for s in sorted(self.windows)}

    @property
    def longest_slots(self) -> int:
        return max(self.window_slots.values())

    @property
    def factors(self) -> list[int]:
        return self.measurement.factors(self.taus, self.longest_slots // 2)

    def factors_within(self, mask: list[list[float]]) -> list[int]:
        """Where a spec is judged: at the channel's taus, and as near as can be to its corners."""
        measurement = self.measurement
        corners = {round(tau_s / measurement.tau_unit_s) for tau_s, _ in mask}
        return sorted(
            m
            for m in corners.union(self.factors)
            if mask[0][0] <= measurement.tau_s(m) <= mask[-1][0] and m <= self.longest_slots // 2
        )

    @field_validator("taus", mode="wrap")
    @classmethod
    def _series_or_list(cls, value: Any, validate: Any) -> Any:
        try:
            return validate(value)
        except ValueError:
            raise ValueError('should be "octave", "decade", "many" or a list of seconds') from None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        _ = self.measurement
        for window, slots in self.window_slots.items():
            if not 4 <= slots <= _LONGEST_WINDOW_SLOTS:
                raise ValueError(
                    f"windows: {window} holds {slots} samples, and should hold 4 to 1e8"
                )
        if isinstance(self.taus, list) and len(self.factors) < max(len(set(self.taus)), 1):
            raise ValueError("taus: list at least one, and none over half the longest window")
        if self.interpolate and self.kind != "phase":
            raise ValueError("interpolate is for phase channels only")
        return self


class Spec(Table):
    oadev: Mask | None = None
    mdev: Mask | None = None
    tdev: Mask | None = None

    @property
    def masks(self) -> dict[str, list[list[float]]]:
        return self.model_dump(exclude_none=True)

    @model_validator(mode="after")
    def _limits_something(self) -> Self:
        if not self.masks:
            raise ValueError("give limits for oadev, mdev or tdev")
        return self


def _url_or_secret(value: object, info: ValidationInfo) -> str | Secret:
    if isinstance(value, dict):
        return Secret.model_validate(value, context=info.context)
    return http_url(str(value))


class HookSettings(Table):
    type: Literal["webhook"]
    url: Annotated[str | Secret, PlainValidator(_url_or_secret)]


def _driver_settings(value: object, info: ValidationInfo) -> InstrumentSettings:
    drivers: dict[str, type[InstrumentSettings]] = (info.context or {})["drivers"]
    if not isinstance(value, dict) or "driver" not in value:
        raise ValueError(f"should be a table with a driver, one of: {', '.join(drivers)}")
    if (name := str(value["driver"])) not in drivers:
        raise ValueError(f"unknown driver {name!r}; {did_you_mean(name, list(drivers))}")
    return drivers[name].model_validate(value, context=info.context)


class Config(Table):
    service: ServiceSettings = Field(default={})  # pyright: ignore[reportAssignmentType]
    influxdb: InfluxSettings | None = None
    instruments: dict[Name, Annotated[InstrumentSettings, PlainValidator(_driver_settings)]]
    channels: Annotated[dict[Name, ChannelSettings], Field(min_length=1)]
    specs: dict[str, Spec] = {}
    hooks: list[HookSettings] = []

    def channels_of(self, instrument: str) -> dict[str, ChannelSettings]:
        return {name: c for name, c in self.channels.items() if c.instrument == instrument}

"""The base of every table in the config file, and the types of its values."""

import os
import re
from difflib import get_close_matches
from pathlib import Path
from typing import Annotated, Any
from unicodedata import normalize

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    ValidationInfo,
    WrapValidator,
    model_validator,
)

from ..model.units import parse_duration_s
from .quoting import describe_value


def _beside_config(value: object, info: ValidationInfo) -> Path:
    if not isinstance(value, str) or "\0" in value:
        raise ValueError("should be a path in quotes")
    if any(escaped in value for escaped in "\b\f\n\r\t"):  # TOML reads "C:\tauwatch" with a tab
        raise ValueError("has a tab or the like; put a path with a backslash in single quotes")
    return (info.context or {})["folder"] / os.path.expanduser(value)  # noqa: PTH111


def _not_zero(scale: float) -> float:
    if not 1e-30 < abs(scale) < 1e30:
        raise ValueError("should be a number other than 0, such as 1e-9")
    return scale


def _name(text: str) -> str:
    """Check a name, which must be safe in URLs, InfluxDB tags and exported files."""
    if not (re.fullmatch(r"\w[^/\\]{0,99}", text) and text.isprintable() and text == text.strip()):
        raise ValueError("a name starts with a letter or digit, and has no slash or backslash")
    return text


def _one_line(command: str) -> str:
    if not (command.strip() and command.isascii() and command.isprintable()):
        raise ValueError("should be one line of ASCII")
    return command


def did_you_mean(word: str, known: list[str]) -> str:
    """Return a hint for an unknown word: the nearest known one, or else a list of them."""
    spellings = {name.lower(): name for name in known}
    if close := get_close_matches(normalize("NFKC", word).lower(), spellings, n=1):
        return f"did you mean {spellings[close[0]]!r}?"
    return f"expected one of: {', '.join(known)}" if known else "none is defined"


def validate_by_key(value: object, key: str, tables: dict[str, Any], info: ValidationInfo) -> Any:
    """Return `value` as the one of `tables` that its `key`, such as `driver`, names."""
    if not isinstance(value, dict) or key not in value:
        raise ValueError(f"should be a table with a {key}, one of: {', '.join(tables)}")
    if not isinstance(name := value[key], str):
        choices = ", ".join(tables)
        raise ValueError(f"{key} should be one of {choices}, in quotes, not {describe_value(name)}")
    if name not in tables:
        raise ValueError(f"unknown {key} {name!r}; {did_you_mean(name, list(tables))}")
    return tables[name].model_validate(value, context=info.context)


def expecting(choices: str) -> WrapValidator:
    """Return a validator that gives one message for a key of several types, not one for each."""

    def validate(value: Any, handler: Any) -> Any:
        try:
            return handler(value)
        except ValueError:
            raise ValueError(f"should be {choices}") from None

    return WrapValidator(validate)


Name = Annotated[str, AfterValidator(_name)]
Command = Annotated[str, AfterValidator(_one_line)]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]
Seconds = Annotated[
    Positive, BeforeValidator(lambda v: parse_duration_s(v) if isinstance(v, str) else v)
]
Scale = Annotated[float, AfterValidator(_not_zero)]
FilePath = Annotated[Path, PlainValidator(_beside_config)]


class Table(BaseModel):
    """A table of the config file. It is strict about types, and refuses unknown keys."""

    model_config = ConfigDict(
        strict=True,
        frozen=True,
        validate_default=True,
        hide_input_in_errors=True,
        ser_json_inf_nan="constants",
    )

    @model_validator(mode="before")
    @classmethod
    def _no_unknown_keys(cls, data: Any) -> Any:
        if isinstance(data, list):
            raise ValueError("should be a table of keys, not a list: use single brackets")
        if not isinstance(data, dict):
            raise ValueError("should be a table of keys")
        fields = cls.model_fields
        for key in data:
            if key not in fields:
                absent = [n for n in fields if fields[n].is_required() and n not in data]
                likely = get_close_matches(key, absent, cutoff=0.75) or list(fields)
                raise ValueError(f"unknown key {key!r}; {did_you_mean(key, likely)}")
        return data

"""Settings that follow the name of a file or a channel, as in `log.txt:kind=phase,tau0=10`."""

import re
from collections.abc import Callable, Mapping
from dataclasses import fields, replace

from ...config.table import did_you_mean
from ...formats.options import ReadOptions
from ...model.errors import TauwatchError
from ...model.units import parse_duration_s
from ..runtime.errors import naming_errors

_KEY = r"[a-z][a-z0-9_-]*="
_FLAG_NAMES = {"start": "from", "end": "to"}
_WITHOUT_A_FLAG = ("keep_hz", "takes_auxiliary", "keep_excluded")  # only our own code sets these


def split_settings(text: str) -> tuple[str, dict[str, str]]:
    """Return the name in `NAME:key=value,key=value`, and the settings, which may be left out."""
    name, *rest = re.split(rf":(?={_KEY})", text, maxsplit=1)
    pairs = [pair.partition("=") for part in rest for pair in re.split(rf",(?={_KEY})", part)]
    return name, {key: value for key, _, value in pairs}


def _flag_of(field: str) -> str:
    """Return the name of the flag that sets a field of `ReadOptions`."""
    name = re.sub(r"_(s|hz)$", "", field).replace("_", "-")
    return _FLAG_NAMES.get(name, name)


READING_FLAGS = {_flag_of(f.name): f for f in fields(ReadOptions) if f.name not in _WITHOUT_A_FLAG}


def with_settings(options: ReadOptions, settings: Mapping[str, str]) -> ReadOptions:
    """Return the options with these settings, which have the names of the reading flags."""
    changes = {}
    for key, text in settings.items():
        if key not in READING_FLAGS:
            raise TauwatchError(f"unknown setting {key!r}; {did_you_mean(key, [*READING_FLAGS])}")
        field = READING_FLAGS[key]
        parse = _yes_or_no if field.default is False else _parser_for(field.name)
        with naming_errors(key, ValueError):
            changes[field.name] = parse(text)
    return replace(options, **changes)


def _parser_for(field: str) -> Callable[[str], object]:
    """Return the parser for the unit that ends a field's name."""
    by_unit = {"s": parse_duration_s, "hz": float}
    return by_unit.get(field.rpartition("_")[2], str)


def _yes_or_no(text: str) -> bool:
    if text not in ("true", "false"):
        raise ValueError(f"should be true or false, not {text[:40]!r}")
    return text == "true"

"""Loading of the TOML config file. An error names the file, the key and what to change."""

import re
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from ..model.errors import TauwatchError
from ..model.stability import NEEDING_PHASE
from ..model.text import UNDECODED, read_text
from ..model.units import format_duration
from .channel import ChannelSettings
from .hooks import HookSettings
from .schema import Config, InstrumentSettings
from .spec import BUILT_IN, Spec
from .table import did_you_mean

Drivers = Mapping[str, type[InstrumentSettings]]
Hooks = Mapping[str, type[HookSettings]]

# Text that is pasted from a web page or a letter has no-break spaces, which TOML refuses.
_STRING_OR_HARD_SPACE = re.compile(
    r'''("""[\s\S]*?"""|'{3}[\s\S]*?'{3}|"(?:\\.|[^"\\\n])*"|'[^'\n]*'|#.*)|[\xa0\u202f]'''
)


def load_config(path: Path, drivers: Drivers, hooks: Hooks) -> Config:
    """Return the validated config, or raise an error with one line for each problem.

    `drivers` and `hooks` give the keys of each driver and each type of hook, by its name.
    """
    try:
        data = tomllib.loads(_STRING_OR_HARD_SPACE.sub(lambda m: m[1] or " ", read_text(path)))
        if UNDECODED in str(data):
            raise TauwatchError(f"{path}: a key or value is not in UTF-8; save the file as UTF-8")
        context = {"folder": path.absolute().parent, "drivers": drivers, "hooks": hooks}
        config = Config.model_validate(data, context=context)
        problems = list(_cross_check(config))
        if not problems:
            return config
    except tomllib.TOMLDecodeError as error:
        problems = [f"not valid TOML: {error}"]
    except ValidationError as error:
        problems = [_describe(detail) for detail in error.errors()]
    raise TauwatchError("\n".join(f"{path}: {problem}" for problem in problems))


def _describe(detail: Mapping[str, Any]) -> str:
    parts = [part for part in detail["loc"] if part != "[key]"]
    key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in parts)[1:]
    if detail["type"] == "value_error":
        problem = str(detail["ctx"]["error"])
    elif detail["type"] == "missing":
        problem = "is missing"
    elif detail["type"] in ("too_short", "string_too_short"):
        problem = "should not be empty"
    else:
        problem = f"{detail['msg'].removeprefix('Input ')}, not {detail['input']!r:.60}"
    return f"{key}: {problem}" if key else problem


def _cross_check(config: Config) -> Iterator[str]:
    """Yield the problems that involve more than one table."""
    for name, channel in config.channels.items():
        for key, value, defined in [
            ("instrument", channel.instrument, list(config.instruments)),
            ("spec", channel.spec, [*config.specs, *BUILT_IN]),
        ]:
            if value is not None and value not in defined:
                yield f"channels.{name}.{key}: no [{key}s.{value}]; {did_you_mean(value, defined)}"
        if spec := config.spec_named(channel.spec):
            yield from (f"channels.{name}.spec: {text}" for text in _spec_problems(channel, spec))
    readers: dict[str, str] = {}
    for name, instrument in config.instruments.items():
        if not (channels := config.channels_of(name)):
            continue
        if (first := readers.setdefault(instrument.place, name)) != name:
            yield f"instruments.{name}.resource: already used by instruments.{first}"
        try:
            instrument.check(list(channels.values()))
        except ValueError as error:
            yield f"instruments.{name}: {error}"


def _spec_problems(channel: ChannelSettings, spec: Spec) -> Iterator[str]:
    """Yield the reasons why this channel could not check all of this spec."""
    if absent := {*map(format_duration, spec.windows or [])} - {*channel.window_slots}:
        yield f"it is judged over {min(absent)}, which is not among this channel's windows"
        return
    for statistic, factors in channel.factors_for(spec).items():
        if channel.measurement.has_dead_time and statistic in NEEDING_PHASE:
            yield f"readings with dead time give no {statistic}"
        elif not factors:
            corners = spec.masks[statistic].corners
            yield (
                f"the {statistic} limits, from {corners[0][0]:g} to {corners[-1][0]:g} s, cover no "
                "tau that this channel's tau0 and windows allow"
            )

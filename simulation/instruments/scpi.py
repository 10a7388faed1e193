"""The grammar, the settings and the status that SCPI instruments share."""

import math
import re
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar

from ..emulator import EmulatorSetup
from .command_emulator import CommandEmulator

Handler = Callable[[str], str | None]
Settings = dict[str, tuple[Callable[[str], Any], Any]]
"""The parser of each setting and its value after a reset, by its spelling in the manual."""

POWER_ON, _COMMAND_ERROR, _EXECUTION_ERROR = 128, 32, 16  # in the event status register
_NO_READING = 9.91e37


class ScpiError(Exception):
    """A refused command. The exception's text goes into the error queue."""


def short_or_long(spelling: str) -> re.Pattern[str]:
    """Return the pattern that matches a manual's spelling, such as [SENSe:]FREQuency:MODE."""
    pattern = re.sub(r"[*?]", r"\\\g<0>", spelling).replace("[", "(?:").replace("]", ")?")
    return re.compile(re.sub("[a-z]+", r"(?:\g<0>)?", pattern), re.IGNORECASE)


def number(low: float, high: float) -> Callable[[str], float]:
    """Return a parser of a number from `low` to `high`."""

    def parse(text: str) -> float:
        try:
            value = float(text)
        except ValueError:
            raise ScpiError('-104,"Data type error"') from None
        if not low <= value <= high:
            raise ScpiError('-222,"Data out of range"')
        return value

    return parse


def choice(*spellings: str) -> Callable[[str], str]:
    """Return a parser of one of these words, which gives the word's short form."""

    def parse(text: str) -> str:
        for spelling in spellings:
            if short_or_long(spelling).fullmatch(text):
                return re.sub("[a-z]", "", spelling)
        raise ScpiError('-224,"Illegal parameter value"')

    return parse


def quoted(*spellings: str) -> Callable[[str], str]:
    """Return a parser like that of `choice`, for a word in quotes."""

    def parse(text: str) -> str:
        if not re.fullmatch(r"'.*'|\".*\"", text):
            raise ScpiError('-104,"Data type error"')
        return choice(*spellings)(text[1:-1])

    return parse


def switch(text: str) -> str:
    """Parse ON, OFF, ONCE, 1 or 0."""
    return choice("ON", "OFF", "ONCE")({"1": "ON", "0": "OFF"}.get(text, text))


def input_settings(trigger: str = "INPut", largest_v: float = 5.125) -> Settings:
    """Return the coupling, impedance, slope and level settings of a counter's two inputs."""
    return {
        f"{branch.replace('#', channel)}:{key}": setting
        for channel in ("[1]", "2")
        for branch, key, setting in [
            ("INPut#", "COUPling", (choice("AC", "DC"), "AC")),
            ("INPut#", "IMPedance", (number(50, 1e6), 1e6)),
            (f"{trigger}#", "SLOPe", (choice("POSitive", "NEGative"), "POS")),
            (f"{trigger}#", "LEVel[:ABSolute]", (number(-largest_v, largest_v), 0)),
            (f"{trigger}#", "LEVel[:ABSolute]:AUTO", (switch, "ON")),
        ]
    }


def nr3(value: float, decimals: int = 14, exponent_digits: int = 3) -> str:
    """Format a number in SCPI's exponent form. NaN becomes 9.91E37, which means no reading."""
    mantissa, exponent = f"{_NO_READING if math.isnan(value) else value:+.{decimals}E}".split("E")
    return f"{mantissa}E{int(exponent):+0{exponent_digits + 1}d}"


class ScpiEmulator(CommandEmulator):
    """A SCPI instrument, with the common commands, its `SETTINGS`, and its own `handlers`."""

    SETTINGS: ClassVar[Settings] = {}
    resets = 0  # each of which works its relays

    def __init__(self, setup: EmulatorSetup, identity: str, handlers: dict[str, Handler]) -> None:
        super().__init__(setup)
        common: dict[str, Handler] = {
            "*IDN?": lambda _: identity,
            "*RST": lambda _: self.reset(),
            "*CLS": lambda _: self._clear_status(),
            "*ESR?": lambda _: self._take_events(),
            "*OPC?": lambda _: "1",
            "SYSTem:ERRor[:NEXT]?": lambda _: (self.errors or deque(['+0,"No error"'])).popleft(),
        }
        for key in self.SETTINGS:
            common |= {key: partial(self._set, key), f"{key}?": partial(self._get, key)}
        self._handlers = [(short_or_long(key), run) for key, run in (common | handlers).items()]

    def power_on(self) -> None:
        self.errors: deque[str] = deque(maxlen=20)
        self._events = POWER_ON
        self.reset()

    def reset(self) -> None:
        self.resets += 1
        self.settings = {key: default for key, (_, default) in self.SETTINGS.items()}

    def split(self, line: str) -> list[str]:
        commands, branch = [], ""
        for command in filter(None, map(str.strip, line.split(";"))):
            if not command.startswith("*"):  # after a semicolon, it goes on from the same branch
                command = command[1:] if command.startswith(":") else branch + command
                branch = command[: command.partition(" ")[0].rfind(":") + 1]
            commands.append(command)
        return commands

    def execute(self, command: str) -> str | None:
        header, _, argument = command.partition(" ")
        try:
            for pattern, handler in self._handlers:
                if pattern.fullmatch(header):
                    return handler(argument.strip())
            raise ScpiError('-113,"Undefined header"')
        except ScpiError as error:
            self.errors.append(str(error))
            self._events |= _COMMAND_ERROR if str(error).startswith("-1") else _EXECUTION_ERROR
            return None

    def _set(self, key: str, argument: str) -> None:
        self.settings[key] = self.SETTINGS[key][0](argument)

    def _get(self, key: str, _: str) -> str:
        value = self.settings[key]
        return value if isinstance(value, str) else nr3(value)

    def _clear_status(self) -> None:
        self.errors.clear()
        self._events = 0

    def _take_events(self) -> str:
        events, self._events = self._events, 0
        return str(events)

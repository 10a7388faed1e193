"""The grammar and the error queue that SCPI instruments share."""

import re
from collections import deque
from collections.abc import Callable

from .emulator import Bench, Emulator

Handler = Callable[[str], str | None]


class ScpiError(Exception):
    """Its text goes into the error queue."""


def short_or_long(spelling: str) -> re.Pattern[str]:
    """From a manual's spelling, such as [SENSe:]FREQuency:MODE, to what the instrument accepts."""
    pattern = re.sub(r"[*?]", r"\\\g<0>", spelling).replace("[", "(?:").replace("]", ")?")
    return re.compile(re.sub("[a-z]+", r"(?:\g<0>)?", pattern), re.IGNORECASE)


def number(low: float, high: float) -> Callable[[str], float]:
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
    def parse(text: str) -> str:
        for spelling in spellings:
            if short_or_long(spelling).fullmatch(text):
                return re.sub("[a-z]", "", spelling)
        raise ScpiError('-224,"Illegal parameter value"')

    return parse


class ScpiEmulator(Emulator):
    def __init__(self, bench: Bench, handlers: dict[str, Handler]) -> None:
        super().__init__(bench)
        self._errors: deque[str] = deque(maxlen=20)
        common: dict[str, Handler] = {
            "*CLS": lambda _: self._errors.clear(),
            "*OPC?": lambda _: "1",
            "SYSTem:ERRor[:NEXT]?": lambda _: (self._errors or deque(['+0,"No error"'])).popleft(),
        }
        self._handlers = [(short_or_long(key), run) for key, run in (common | handlers).items()]

    def answer(self, line: str) -> str:
        replies, branch = [], ""
        for command in filter(None, map(str.strip, line.split(";"))):
            header, _, argument = command.partition(" ")
            if not header.startswith("*"):  # after a semicolon, it goes on from the same branch
                header = header[1:] if header.startswith(":") else branch + header
                branch = header[: header.rfind(":") + 1]
            try:
                replies.append(self._handler(header)(argument.strip()))
            except ScpiError as error:
                self._errors.append(str(error))
        reply = ";".join(filter(None, replies))
        return reply and reply + "\n"

    def unasked(self) -> str:
        return ""

    def _handler(self, header: str) -> Handler:
        for pattern, handler in self._handlers:
            if pattern.fullmatch(header):
                return handler
        raise ScpiError('-113,"Undefined header"')

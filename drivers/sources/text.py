"""The driver for any instrument or logger that sends a line for each reading."""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from ...formats.lines.plain import parse_line, parse_lines
from ...model.samples import Reading
from ..driver import ScaledSettings
from ..stream import Stream, StreamSettings

_TAGGED_WAIT_S = 1.5


def _one_value(columns: list[str]) -> list[str]:
    if columns.count("value") != 1 or columns.count("mjd") > 1:
        raise ValueError('should name one "value" and at most one "mjd", such as ["mjd", "value"]')
    return columns


Columns = Annotated[list[Literal["mjd", "value", "skip"]], AfterValidator(_one_value)]


class LineSettings(ScaledSettings):
    """The keys of every driver that reads its values from the columns of lines."""

    columns: Columns = Field(default=["value"])

    @property
    def tagged(self) -> bool:
        """Whether the readings carry their own time."""
        return "mjd" in self.columns


class TextSettings(StreamSettings, LineSettings):
    pass


class Text(Stream[TextSettings]):
    """The driver that reads a value, and perhaps an MJD, from each line's columns."""

    Settings = TextSettings

    @property
    def wait_s(self) -> float:  # pyright: ignore[reportIncompatibleVariableOverride]
        """The longest wait in one poll. It is longer with tags, as no reading waits for a slot."""
        return _TAGGED_WAIT_S if self.settings.tagged else Stream.wait_s

    def parse(self, line: str) -> Reading | None:
        return parse_line(line, self.settings.columns)

    def parse_all(self, lines: list[str]) -> list[Reading]:
        return parse_lines(lines, self.settings.columns)

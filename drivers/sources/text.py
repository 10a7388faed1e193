"""The driver for any instrument or logger that sends a line for each reading."""

from difflib import get_close_matches
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from ...config.channel import ChannelSettings
from ...config.table import expecting
from ...formats.lines.plain import parse_line, parse_lines, value_columns
from ...model.samples import Reading
from ..driver import ScaledSettings
from ..stream import Stream, StreamSettings

_TAGGED_WAIT_S = 1.5


def _each_once(columns: list[str]) -> list[str]:
    names = [name for name in columns if name != "skip"]
    if not value_columns(columns) or len(set(names)) < len(names) or "" in names:
        raise ValueError(
            'should name one "value" and at most one "mjd", such as ["mjd", "value"], '
            "or give each of several values a name of its own"
        )
    return columns


Column = Annotated[Literal["mjd", "value", "skip"] | str, expecting("a name in quotes")]
Columns = Annotated[list[Column], AfterValidator(_each_once)]


def check_columns(columns: list[str], channels: list[ChannelSettings]) -> None:
    """Raise ValueError unless each channel has its column, and each column its channel."""
    names = value_columns(columns)
    wanted = [str(channel.column or "value") for channel in channels]
    for name in wanted:
        if name not in names:
            nearest = get_close_matches(name, names, n=1, cutoff=0)[0]
            hint = f"did you mean {nearest!r}?"
            raise ValueError(f"columns has no {name!r}, which a channel reads; {hint}")
    for name in names:
        if name not in wanted:  # it may be a misspelt "mjd"
            raise ValueError(
                f'no channel has column = "{name}": add one, or call that column "mjd" or "skip"'
            )


class LineSettings(ScaledSettings):
    """The keys of every driver that reads its values from the columns of lines."""

    columns: Columns = Field(default=["value"])

    picking_keys = ("column",)

    def check(self, channels: list[ChannelSettings]) -> None:
        super().check(channels)
        check_columns(self.columns, channels)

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

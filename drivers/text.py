"""Any instrument or logger that sends a line for each reading."""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from ..formats.lines import BREAK, parse_line
from ..model.measurement import Measurement
from ..model.samples import Reading
from .driver import Driver, VisaSettings
from .link import Link

_WAIT_S = 0.1


def _one_value(columns: list[str]) -> list[str]:
    if columns.count("value") != 1 or columns.count("mjd") > 1:
        raise ValueError('should name one "value" and at most one "mjd", such as ["mjd", "value"]')
    return columns


Column = Literal["mjd", "value", "skip"]


class TextSettings(VisaSettings):
    columns: Annotated[list[Column], AfterValidator(_one_value)] = Field(default=["value"])


class Text(Driver):
    Settings = TextSettings

    def __init__(self, settings: TextSettings, measurement: Measurement) -> None:
        self._columns = settings.columns
        self.tagged = "mjd" in settings.columns
        self._fresh = self._may_be_torn = False

    def start(self, link: Link) -> None:
        self._fresh = True
        # A serial port can open in mid-line, and the rest of a number is a number.
        self._may_be_torn = link.is_serial

    def read(self, link: Link) -> list[Reading]:
        lines = link.read_lines(_WAIT_S)
        if self._may_be_torn:
            self._may_be_torn = link.mid_line and not lines
            del lines[:1]
        readings = [reading for line in lines if (reading := parse_line(line, self._columns))]
        if self._fresh and not self.tagged:  # nothing says that the instrument did not restart
            readings.insert(0, BREAK)
        self._fresh = False
        return readings

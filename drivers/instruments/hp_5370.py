"""The driver for the HP 5370A and 5370B. They are older than IEEE 488.2, and have no *IDN?."""

import math
import re
import time
from decimal import Decimal
from typing import Annotated, Self

from pydantic import Field, model_validator

from ...formats.lines.plain import parse_value
from ...model.samples import Reading
from ..counter import CounterSettings
from ..driver import InstrumentFault
from ..polled import LOST_SETTINGS, PolledCounter
from ..transports.link import BusResource, Link

_GATE_CODES = {0.01: "GT2", 0.1: "GT3", 1.0: "GT4"}
_REPLY = re.compile(r"(TI|FREQ) *= *([+-]?) *(\d*\.\d*E[+-]\d\d)")
_SETTLING_S = 0.01  # between a code and MR
# The status byte has an error code with a service request, and the reference switch without.
_SERVICE_REQUEST, _ERROR_CODE, _EXTERNAL_REFERENCE = 64, 15, 16
_ERRORS = {
    1: "it refused its settings",
    2: "its reading is out of range",
    4: "its clock is out of lock: check the reference",
}


class Hp5370Settings(CounterSettings):
    resource: BusResource
    level: Annotated[float, Field(ge=-2, le=2)] | None = None

    gates_s = tuple(_GATE_CODES)

    @model_validator(mode="after")
    def _no_switches(self) -> Self:
        if self.model_fields_set & {"impedance", "coupling"}:
            raise ValueError("impedance and coupling are switches on its front panel")
        return self


class Hp5370(PolledCounter[Hp5370Settings]):
    Settings = Hp5370Settings
    is_ieee488 = False
    waiting = "retry"
    _checked_s = 0.0

    def set_up(self, link: Link) -> None:
        is_phase = self.measurement.kind == "phase"
        function = "FN1" if is_phase else f"FN3{_GATE_CODES[self.measurement.tau_unit_s]}"
        slope = 1 if self.settings.slope == "positive" else 2
        level_v = self.settings.level_v(self.measurement)
        link.write(f"ST1{function}SS1AR1MD2SRSA{slope}SO{slope}TR")
        link.write(f"TA{level_v:.2f}")
        link.write(f"TO{level_v:.2f}")
        time.sleep(_SETTLING_S)

    def arm(self, link: Link) -> None:
        self._check_status(link)
        link.ask("MR", self.reading_timeout_s)

    def idle(self, link: Link) -> None:
        """Check the status twice a second, since only the counter's silence shows a power cycle."""
        if self.now_s > self._checked_s + 0.5:
            self._check_status(link)

    def parse(self, text: str) -> list[Reading]:
        match = _REPLY.fullmatch(text)
        if not match or math.isnan(parse_value(match[3])):
            return [Reading(text, math.nan)]
        if (match[1] == "TI") != (self.measurement.kind == "phase"):
            raise InstrumentFault(LOST_SETTINGS)
        return [Reading.of(text, Decimal(match[2] + match[3]))]

    def _check_status(self, link: Link) -> None:
        self._checked_s = self.now_s
        if (status := link.status_byte()) is None:
            return
        if status & _SERVICE_REQUEST:
            if code := status & _ERROR_CODE:
                raise InstrumentFault(_ERRORS.get(code, f"it reports error {code}"))
        elif self.settings.reference == "external" and not status & _EXTERNAL_REFERENCE:
            raise InstrumentFault(
                "its reference switch is on INT, or it is no 5370: switch it, or set "
                'reference = "internal"'
            )

"""The driver for the HP 5370A and 5370B. They are older than IEEE 488.2, and have no *IDN?."""

import math
import re
from collections.abc import Iterator
from decimal import Decimal
from typing import Self

from pydantic import model_validator

from ...formats.lines.plain import parse_value
from ...model.samples import Reading
from ..counter import CounterSettings
from ..driver import InstrumentFault, SettingsRefused
from ..polled import LOST_SETTINGS, PolledCounter
from ..transports.link import Link
from ..transports.settings import BusResource

_GATE_CODES = {0.01: "GT2", 0.1: "GT3", 1.0: "GT4"}
_REPLY = re.compile(r"(TI|FRQ) *= *([+-]?) *(\d*\.\d*E[+-]\d\d)")
_SLOPE_CODES = {"positive": 1, "negative": 2}
_SETTLING_S = 0.01  # between a code and MR
# It holds the bus after a device clear and after FN3, and an adapter may then give up on a write.
_BUSY_S = 1.0
_LEAST_SHARE_OF_GATE = 0.8  # that a reading can seem to take
# The status byte always has the reference switch, and has an error code with a service request.
_SERVICE_REQUEST, _ERROR_CODE, _EXTERNAL_REFERENCE = 64, 15, 16
_ILLEGAL_COMMAND = 1
_ERRORS = {2: "its reading is out of range", 4: "its clock is out of lock: check the reference"}
_REFUSED = (
    "it refused its settings: check setup and level; "
    "a 5370A takes a level from -1.3 to 0.5 V, and a 5370B from -2 to 2 V"
)


class Hp5370Settings(CounterSettings):
    resource: BusResource

    largest_level_v = 2.0
    gates_s = tuple(_GATE_CODES)

    @model_validator(mode="after")
    def _no_switches(self) -> Self:
        if self.model_fields_set & {"impedance", "coupling"}:
            raise ValueError("impedance and coupling are switches on its front panel")
        return self


class Hp5370ASettings(Hp5370Settings):
    pulse_level_v = 0.5  # its highest


class Hp5370(PolledCounter[Hp5370Settings]):
    Settings = Hp5370Settings
    is_ieee488 = False
    waiting = "retry"
    _checked_s = _armed_s = 0.0

    def configure(self, link: Link) -> None:
        """Begin the set-up, which `read` takes on in steps, so that no poll waits for it."""
        self._steps, self._busy_until_s = self._set_up_in_steps(link), self.now_s + _BUSY_S

    def set_up(self, link: Link) -> None:
        inputs = self.settings.inputs(self.measurement)
        start, stop = inputs[0], inputs[-1]
        # The gate and the sample size share one field, so the later code wins.
        is_phase = self.measurement.kind == "phase"
        function = "ST1FN1SS1" if is_phase else f"SS1{_GATE_CODES[self.measurement.tau_unit_s]}"
        link.write(f"{function}AR1MD2SRSA{_SLOPE_CODES[start.slope]}SO{_SLOPE_CODES[stop.slope]}TR")
        link.write(f"TA{start.level_v:.2f}")
        link.write(f"TO{stop.level_v:.2f}")

    def read(self, link: Link) -> list[Reading]:
        if self.now_s < self._busy_until_s:
            self.pause_s = _SETTLING_S
            return []
        if busy_s := next(self._steps, None):
            self._busy_until_s = self.now_s + busy_s
            return []
        readings = super().read(link)
        if readings and self.pace == "timer":  # with pulses, `arm` has just checked it
            self._check_status(link)
        return readings

    def arm(self, link: Link) -> None:
        self._check_status(link)
        self._armed_s = self.now_s
        link.ask("MR", self.reply_timeout_s)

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
        gate_s = self.measurement.tau_unit_s if match[1] == "FRQ" else 0
        if self.now_s - self._armed_s < _LEAST_SHARE_OF_GATE * gate_s:
            raise InstrumentFault("it answered sooner than its gate allows, and is set up again")
        return [Reading.of(text, Decimal(match[2] + match[3]))]

    def _set_up_in_steps(self, link: Link) -> Iterator[float]:
        """Send the settings, and yield each time that the counter needs before it takes more."""
        if self.measurement.kind == "frequency":
            link.write("ST1FN3")
            yield _BUSY_S
        super().configure(link)
        yield _SETTLING_S

    def _check_status(self, link: Link) -> None:
        self._checked_s = self.now_s
        if (status := link.status_byte()) is None:
            return
        code = status & _ERROR_CODE if status & _SERVICE_REQUEST else 0
        if code == _ILLEGAL_COMMAND:
            raise SettingsRefused(_REFUSED)
        if code:
            raise InstrumentFault(_ERRORS.get(code, f"it reports error {code}"))
        if self.settings.reference == "external" and not status & _EXTERNAL_REFERENCE:
            raise InstrumentFault(
                "its reference switch is on INT, or it is no 5370: switch it, or set "
                'reference = "internal"'
            )


class Hp5370A(Hp5370):
    """The driver for the 5370A, which differs only in its default level."""

    Settings = Hp5370ASettings

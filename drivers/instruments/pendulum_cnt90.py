"""The driver for the Pendulum CNT-90 and CNT-91, also sold as Tektronix FCA3000 and FCA3100."""

import math
from decimal import Decimal

from ...formats.lines.plain import parse_value
from ...model.samples import Reading
from ...model.units import SECOND_PS
from ..counter import NO_SIGNAL, CounterSettings, check_events, send_settings
from ..driver import InstrumentFault
from ..polled import PolledCounter
from ..polled_settings import Pace
from ..transports.link import Link

_TIMED_OUT = 1024  # in the questionable-data register; the reading is then no measurement


class Cnt90Settings(CounterSettings):
    least_gate_s = 2e-8
    gap_free_drivers = ("pendulum-cnt91", "tektronix-fca3100")


class Cnt90(PolledCounter[Cnt90Settings]):
    """A polled counter, but for gap-free frequency, which is read from memory with timestamps."""

    Settings = Cnt90Settings
    models = "CNT-90|CNT-91|FCA30|FCA31"
    status_queries = (":STAT:QUES?",)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._gap_free = self.measurement.is_gap_free_frequency
        self._heard_s = 0.0
        if self._gap_free:
            self.query = "FETC:ARR? MAX"

    @property
    def pace(self) -> Pace:
        return "pulses" if self._gap_free else super().pace

    def identify(self, link: Link) -> str:
        link.write("SYST:LANG NAT")  # in its other language, it poses as a 53131A
        self._heard_s = self.now_s
        return super().identify(link)

    def set_up(self, link: Link) -> None:
        aperture = f"ACQ:APER {self.measurement.tau_unit_s:.12g}"
        if self.measurement.kind == "phase":
            function = ["TINT:AUTO OFF", "FUNC 'TINT 1,2'", "TRIG:SOUR IMM"]
        elif self._gap_free:
            function = ["CONF:ARR:FREQ:BTB 10000,(@1)", "INIT:CONT 0", aperture, "FORM:TINF ON"]
            function += ["TRIG:COUN 1", "ARM:COUN INF"]
            function.append("FORM:SMAX 10000")  # the most in one fetch, which *RST leaves as it was
        else:  # regression averages within the gate, and so does not measure ADEV
            function = ["CONF:FREQ (@1)", aperture, "FREQ:REGR OFF"]
        commands = [self.settings.reference_command, *function]
        commands += self.settings.input_commands(self.measurement)
        if not self._gap_free:
            commands += ["SYST:TOUT ON", f"SYST:TOUT:TIME {min(self.reading_timeout_s, 1000):g}"]
        send_settings(link, commands)

    def configure(self, link: Link) -> None:
        super().configure(link)
        if self._gap_free:  # last, since a change of any setting ends the run
            link.write("INIT")
            check_events(link, "to begin its run")

    def fault_in_status(self, *status: int) -> str | None:
        return NO_SIGNAL if status[0] & _TIMED_OUT else None

    def read(self, link: Link) -> list[Reading]:
        readings = super().read(link)
        if self._gap_free:
            self.pause_s = min(self.measurement.tau0_s, 0.2)
            if readings:
                self._heard_s = self.now_s
            elif self.now_s > self._heard_s + self.reading_timeout_s:
                self.is_set_up = False  # its run may have ended
                raise InstrumentFault(NO_SIGNAL)
        return readings

    def parse(self, text: str) -> list[Reading]:
        if not self._gap_free:
            return super().parse(text)
        fields = [field.strip() for field in text.split(",")] if text else []
        if len(fields) % 2 or any(math.isnan(parse_value(field)) for field in fields):
            return [Reading(text, math.nan)]
        return [
            Reading(hz, float(hz), time_ps=round(Decimal(seconds) * SECOND_PS))
            for hz, seconds in zip(fields[::2], fields[1::2], strict=True)
        ]

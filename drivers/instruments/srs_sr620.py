"""The driver for the Stanford Research Systems SR620, on GPIB or RS-232."""

from typing import Annotated, Literal

from pydantic import AfterValidator

from ..counter import NO_REFERENCE, CounterSettings, check_events
from ..polled import Polled, PolledCounter
from ..transports.link import Link

_PANEL_TOUCHED = 64  # in the event status register
_NO_CLOCK, _OVERFLOW = 2, 128  # in the error status register
_ARMING_BY_GATE_S = {0.01: 3, 0.1: 4, 1.0: 5}


def _five_or_ten_megahertz(frequency_hz: float) -> float:
    if frequency_hz not in (5e6, 10e6):
        raise ValueError("should be 5e6 or 10e6")
    return frequency_hz


class Sr620Settings(CounterSettings):
    stop_bits: Literal[1, 2] = 2
    reference_frequency: Annotated[float, AfterValidator(_five_or_ten_megahertz)] = 10e6

    gates_s = tuple(_ARMING_BY_GATE_S)


class Sr620(PolledCounter[Sr620Settings]):
    Settings = Sr620Settings
    models = "SR620"
    query = "STRT;*WAI;XAVG?"  # XAVG? alone would repeat the last reading
    status_queries = ("ERRS?",)
    reset_events = Polled.reset_events | _PANEL_TOUCHED

    def set_up(self, link: Link) -> None:
        settings, measurement = self.settings, self.measurement
        is_phase = measurement.kind == "phase"
        # Arming is for +time alone: with either sign, it can pair the wrong edges.
        mode, arming = (0, 1) if is_phase else (3, _ARMING_BY_GATE_S[measurement.tau_unit_s])
        commands = [
            "*RST",
            "*CLS",
            f"MODE {mode};SRCE 0;SIZE 1;ARMM {arming};AUTM 0;DREL 0",
            f"CLCK {settings.reference == 'external':d}",
            f"CLKF {settings.reference_frequency == 5e6:d}",
            *(
                f"TMOD {n},0;TERM {n},{settings.impedance != 50:d};"
                f"TCPL {n},{settings.coupling == 'ac':d};TSLP {n},{settings.slope == 'negative':d};"
                f"LEVL {n},{settings.level_v(measurement):.2f}"
                for n in ((1, 2) if is_phase else (1,))
            ),
        ]
        for command in commands:
            link.write(command)
        check_events(link, "its settings")

    def fault_in_status(self, *status: int) -> str | None:
        if status[0] & _NO_CLOCK:
            return NO_REFERENCE
        return "its counters overflowed" if status[0] & _OVERFLOW else None

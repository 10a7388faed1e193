"""The driver for the Stanford Research Systems SR620, on GPIB or RS-232."""

from typing import Annotated, Literal

from pydantic import AfterValidator

from ..counter import NO_REFERENCE, CounterSettings, check_events, query_count
from ..polled import Polled, PolledCounter
from ..transports.link import Link, NoReply

_COMPLETE, _PANEL_TOUCHED = 1, 64  # in the event status register
_POLL_EVERY_S = 0.02
_LEAST_POLLED_TAU0_S = 0.25  # polling takes about 0.1 s more at 9600 baud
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
    """The driver for an SR620.

    *WAI holds all later commands until the measurement ends, which with a wrong level is never.
    Only a bus can clear that, so on other links the driver polls for the end instead. Readings
    that come too fast for that use *WAI, once the first has shown that the level is right.
    """

    Settings = Sr620Settings
    models = "SR620"
    query = "STRT;*WAI;XAVG?"  # XAVG? alone would repeat the last reading
    status_queries = ("ERRS?",)
    reset_events = Polled.reset_events | _PANEL_TOUCHED
    _is_polling = _has_triggered = False

    def identify(self, link: Link) -> str:
        self._has_triggered = False
        if link.is_bus:
            return super().identify(link)
        link.write("STOP;ENDT")  # an earlier link's measurement, and another program's terminator
        try:
            return super().identify(link)
        except NoReply as error:
            raise NoReply(f"{error} (if another program left it waiting, press RESET)") from None

    def arm(self, link: Link) -> None:
        is_fast = self.measurement.tau0_s < _LEAST_POLLED_TAU0_S
        self._is_polling = not (link.is_bus or (is_fast and self._has_triggered))
        if self._is_polling:
            link.write("STRT;*OPC")
        else:
            super().arm(link)

    def collect(self, link: Link) -> str | None:
        if not self._is_polling:
            return super().collect(link)
        self.check_for_reset(events := query_count(link, "*ESR?"))
        if events & _COMPLETE:
            self._has_triggered = True
            return link.query("XAVG?;*ESR?;ERRS?")
        self.pause_s = _POLL_EVERY_S
        return None

    def can_abandon_reading(self, link: Link) -> bool:
        return link.is_bus or self._is_polling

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
                f"TMOD {n},0;TERM {n},{impedance_ohm != 50:d};TCPL {n},{coupling == 'ac':d};"
                f"TSLP {n},{slope == 'negative':d};LEVL {n},{level_v:.2f}"
                for n, level_v, slope, impedance_ohm, coupling in settings.inputs(measurement)
            ),
        ]
        for command in commands:
            link.write(command)
        check_events(link, "its settings")

    def fault_in_status(self, *status: int) -> str | None:
        if status[0] & _NO_CLOCK:
            return NO_REFERENCE
        return "its counters overflowed" if status[0] & _OVERFLOW else None

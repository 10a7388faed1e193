"""An emulator of a SCPI voltmeter on a phase detector, which gives a volt for each microsecond."""

from ..emulator import EmulatorSetup
from ..options import BUSES
from .scpi import ScpiEmulator, nr3, number

_VOLTS_PER_S = 1e6


class VoltmeterEmulator(ScpiEmulator):
    connections = ("socket", "serial", *BUSES)
    SETTINGS = {"[SENSe:]VOLTage[:DC]:NPLCycles": (number(0.02, 100), 10)}  # noqa: RUF012

    def __init__(self, setup: EmulatorSetup) -> None:
        handlers = {"CONFigure[:VOLTage]:DC": self._configure_dc, "READ?": lambda _: self._read()}
        super().__init__(setup, "tauwatch,voltmeter,EMULATED,0", handlers)

    def reset(self) -> None:
        super().reset()
        self._function = "AC"

    def _configure_dc(self, _: str) -> None:
        self._function = "DC"

    def _read(self) -> str:
        phase_s = self._sample_now(self._pulse_phase, 0, 0)
        return nr3(_VOLTS_PER_S * phase_s if self._function == "DC" else 0.001, 8, 2)

"""The driver for the HP 53131A and 53132A, on GPIB."""

from ...config.channel import ChannelSettings
from ..counter import NO_SIGNAL, CounterSettings, next_error, send_settings
from ..polled import PolledCounter
from ..transports.link import Link

OVERSAMPLED = (
    "this counter averages within its gate, so its frequency readings understate ADEV where "
    "phase noise dominates; time-interval readings do not"
)

_ON_INTERNAL_REFERENCE = 512  # in the operation status register


class Hp53131ASettings(CounterSettings):
    least_gate_s = 1e-3

    def caveats(self, channel: ChannelSettings) -> list[str]:
        return [OVERSAMPLED] if channel.kind == "frequency" else []


class Hp53131A(PolledCounter[Hp53131ASettings]):
    Settings = Hp53131ASettings
    models = "53131A|53132A"
    status_queries = (":STAT:OPER:COND?",)

    def set_up(self, link: Link) -> None:
        if self.measurement.kind == "phase":
            function = ["FUNC 'TINT 1,2'"]
        else:
            function = [
                "FUNC 'FREQ 1'",
                "FREQ:ARM:STAR:SOUR IMM",
                "FREQ:ARM:STOP:SOUR TIM",
                f"FREQ:ARM:STOP:TIM {self.measurement.tau_unit_s:.12g}",
            ]
        inputs = self.settings.input_commands(self.measurement, trigger="EVEN")
        send_settings(link, [self.settings.reference_command, *function, *inputs])
        if self.measurement.kind == "phase":
            # Later 53132As may know only the second. Any refusal leaves the arming as *RST set it.
            for command in ("TINT:ARM:STOP:SOUR IMM", "TINT:ARM:ESTOP:LAY1:SOUR IMM"):
                link.write(command)
                if not next_error(link):
                    return
                link.write("*CLS")

    def fault_in_status(self, *status: int) -> str | None:
        if status[0] & _ON_INTERNAL_REFERENCE and self.settings.reference == "external":
            return "it has been switched to its internal reference"
        return None

    @property
    def no_reply_fault(self) -> str:
        if self.settings.reference == "external":  # without which it starts no measurement
            return "no signal, or no external reference: check both, and the trigger level"
        return NO_SIGNAL

"""The rules `stale` and `spacing`, for a channel whose readings say nothing of its clock."""

from ...model.mjd import SECOND_NS, mjd_of
from .rule import Rule, Update, WatchedChannel

_STALE_PERIODS, _SHORTEST_STALE_S = 5, 10.0
_ARRIVAL_NS = 4 * SECOND_NS  # how late the analysis loop can notice a sample


class StaleRule(Rule):
    """An alert when no sample arrives. It goes by arrival, whatever time the tags give."""

    name = "stale"
    channel_state = "stale"
    kinds = ("phase", "frequency", "auxiliary")
    judges_clock = looks_back = False

    @classmethod
    def applies_to(cls, channel: WatchedChannel) -> bool:
        return not channel.settings.archive

    def on_tick(self, silent_s: float, has_samples: bool) -> None:
        name, settings = self.channel.name, self.channel.settings
        allowed_s = max(_STALE_PERIODS * settings.tau0, _SHORTEST_STALE_S)
        if silent_s >= allowed_s and not self.alert:
            last_ns = self.channel.alerts.now_ns() - round(silent_s * SECOND_NS)
            due_ns = last_ns + round(settings.tau0 * SECOND_NS)
            advice = f": check {settings.source}, its link and its signals"
            self.fire(
                f"{name} has had no sample for {allowed_s:g} s{'' if settings.combine else advice}",
                self.channel.blame.for_silence(),
                onset_mjd=[mjd_of(last_ns - _ARRIVAL_NS), mjd_of(due_ns + _ARRIVAL_NS)],
            )
        elif silent_s < allowed_s and has_samples:
            self.resolve(f"{name} has samples again")


class SpacingRule(Rule):
    """An alert when the readings do not come tau0 apart, which leaves the clock unwatched."""

    name = "spacing"
    judges_clock = looks_back = False

    def on_update(self, update: Update) -> None:
        name, settings = self.channel.name, self.channel.settings
        if update.off_spacing:
            self.fire(
                f"{name} has no results, because its readings do not come {settings.tau0:g} s "
                f"apart: correct its tau0 or {settings.source}"
            )
        else:
            self.resolve(f"{name} has readings {settings.tau0:g} s apart again")

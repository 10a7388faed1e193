"""The rules `stale` and `spacing`, for a channel whose readings say nothing of its clock."""

from .rule import Rule, Update

_STALE_PERIODS, _SHORTEST_STALE_S = 5, 10.0


class StaleRule(Rule):
    """An alert when no sample arrives. It goes by arrival, whatever time the tags give."""

    name = "stale"
    channel_state = "stale"
    judges_clock = False

    def on_tick(self, silent_s: float, has_samples: bool) -> None:
        name, settings = self.channel.name, self.channel.settings
        allowed_s = max(_STALE_PERIODS * settings.tau0, _SHORTEST_STALE_S)
        if silent_s >= allowed_s:
            self.fire(
                f"{name} has had no sample for {allowed_s:g} s: "
                f"check instrument {settings.instrument}, its link and its signals"
            )
        elif has_samples:
            self.resolve(f"{name} has samples again")


class SpacingRule(Rule):
    """An alert when the readings do not come tau0 apart, which leaves the clock unwatched."""

    name = "spacing"
    judges_clock = False

    def on_update(self, update: Update) -> None:
        name, settings = self.channel.name, self.channel.settings
        if update.off_spacing:
            self.fire(
                f"{name} has no results, because its readings do not come {settings.tau0:g} s "
                f"apart: correct its tau0 or instrument {settings.instrument}"
            )
        else:
            self.resolve(f"{name} has readings {settings.tau0:g} s apart again")

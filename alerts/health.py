"""The rules `stale` and `spacing`: a channel that cannot say how its clock is."""

from ..config.channel import ChannelSettings
from .episodes import Episodes

_PERIODS, _SHORTEST_S = 5, 10.0


class StaleRule:
    """Counts from arrival, whatever time the samples' tags give."""

    def __init__(
        self, name: str, channel: ChannelSettings, episodes: Episodes, arrived: int, now_s: float
    ) -> None:
        self._name = name
        self._instrument = channel.instrument
        self._episodes = episodes
        self._allowed_s = max(_PERIODS * channel.tau0, _SHORTEST_S)
        self._arrived = arrived
        self.heard = False
        self.silent_since_s = now_s

    def judge(self, arrived: int, now_s: float) -> None:
        if arrived > self._arrived:
            self._episodes.resolve("stale", self._name, f"{self._name} has samples again")
            self._arrived, self.silent_since_s, self.heard = arrived, now_s, True
        elif now_s - self.silent_since_s >= self._allowed_s:
            summary = (
                f"{self._name} has had no sample for {self._allowed_s:g} s: "
                f"check instrument {self._instrument}, its link and its signals"
            )
            self._episodes.fire("stale", self._name, summary)


def judge_spacing(
    name: str, channel: ChannelSettings, episodes: Episodes, off_spacing: bool
) -> None:
    if off_spacing:
        summary = (
            f"{name} has no results, because its readings do not come {channel.tau0:g} s apart: "
            f"correct its tau0 or instrument {channel.instrument}"
        )
        episodes.fire("spacing", name, summary)
    else:
        episodes.resolve("spacing", name, f"{name} has readings {channel.tau0:g} s apart again")

"""What a channel's record says of when an alert's cause came, and of why it has gone."""

from ..analysis.detection.outliers import UNSETTLED
from ..model.events import Alert, Event
from ..model.mjd import BEFORE_ALL, SECOND_NS, mjd_of
from ..storage.annotations import Annotations
from ..storage.event_log import EventLog
from ..storage.series import Series

_TAUS_IN_TERM = 3  # at most
# The rules take this long to resolve an alert once its cause has gone: the larger of the two.
_SLOTS_TO_RESOLVE, _WINDOWS_TO_RESOLVE = 600, 0.002


class ChannelHistory:
    """How far a channel's rules have read, and the exclusions and jumps in what they have read."""

    def __init__(self, series: Series) -> None:
        self._series = series
        self._tau0_ns = round(series.measurement.tau0_s * SECOND_NS)
        self._newest_ns = self._first_new_ns = 0
        self._rebuilt_ns = BEFORE_ALL

    def advance(self, newest_ns: int, new_samples: int, is_rebuilt: bool) -> None:
        """Note the samples that the rules are about to see. A rebuild shows them old ones."""
        self._newest_ns = newest_ns
        self._first_new_ns = newest_ns - new_samples * self._tau0_ns
        if is_rebuilt:
            self._rebuilt_ns = self._first_new_ns = newest_ns

    def onset_mjd(self, tau_s: float = 0.0) -> list[float]:
        """Return the span in which a sudden change has come, if it shows only now at this tau."""
        delay_ns = UNSETTLED * self._tau0_ns + round(_TAUS_IN_TERM * tau_s * SECOND_NS)
        return [mjd_of(self._first_new_ns - delay_ns), mjd_of(self._newest_ns)]

    def around_mjd(self, tag_ns: int, slots: int) -> list[float]:
        """Return the span of so many slots on each side of a tag."""
        return [mjd_of(tag_ns - slots * self._tau0_ns), mjd_of(tag_ns + slots * self._tau0_ns)]

    def excluded_data(self, alert: Alert, window_slots: int) -> str | None:
        """Return a clause on the exclusion that ends this alert now, or None if none does.

        It was made after the alert fired, and lies in the window. It also holds the alert's onset,
        or else the results have only just been rebuilt for it.
        """
        window_ns = window_slots * self._tau0_ns
        delay_ns = max(_SLOTS_TO_RESOLVE * self._tau0_ns, _WINDOWS_TO_RESOLVE * window_ns)
        is_prompt = self._first_new_ns - self._rebuilt_ns <= delay_ns
        earliest_mjd, latest_mjd = alert.onset_mjd or (0.0, 0.0)
        span_ns = self._first_new_ns - window_ns, self._newest_ns
        found = Annotations(self._series.journal).find("exclusion", self._series.channel, *span_ns)
        for exclusion in sorted(found, key=lambda one: one.id, reverse=True):
            start_mjd, end_mjd = map(mjd_of, exclusion.span_ns)
            holds_onset = start_mjd <= latest_mjd and earliest_mjd <= end_mjd
            if mjd_of(exclusion.made_ns) >= alert.fired_mjd and (is_prompt or holds_onset):
                return f"its data from MJD {start_mjd:.5f} to {end_mjd:.5f} was excluded"
        return None

    def aged_jump(self, window: str, window_slots: int, tau_s: float, slots: int) -> str | None:
        """Return a clause on the jump that has left this window in the last `slots`, or None."""
        window_ns = window_slots * self._tau0_ns
        start_ns = self._newest_ns - window_ns - (slots + UNSETTLED) * self._tau0_ns
        # Its terms begin to leave the window before it does.
        end_ns = self._newest_ns - window_ns + round(_TAUS_IN_TERM * tau_s * SECOND_NS)
        events = EventLog(self._series.journal, "event")
        if not (entries := events.between(self._series.channel, start_ns, end_ns, 1)):
            return None
        jump = Event(**entries[0].body)
        return (
            f"the {jump.type.removesuffix('-step')} jump at MJD {mjd_of(jump.tag_ns):.5f} has left "
            f"the {window} window. That does not mean that the jump was undone"
        )

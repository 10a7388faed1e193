"""What a channel's record says of when an alert's cause came, and of why it has gone."""

from ..analysis.detection.outliers import UNSETTLED
from ..model.mjd import BEFORE_ALL, SECOND_NS, mjd_of
from ..storage.series import Series

_TAUS_IN_TERM = 3  # at most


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

"""The annotations that set aside a run of misplaced samples, and bridge it."""

from ..storage.annotations import Annotations
from ..storage.series import Series
from .slots.continuity import Detour

_EXCLUDED = "the time was wrong, so these samples are not in their true slots"
_JOINED = "the readings go on from those before the time was wrong"


def record_detour(series: Series, detour: Detour) -> None:
    """Exclude the samples of a detour, and join the record across it if its phase goes on."""
    annotations = Annotations(series.journal)
    span_ns = detour.after_ns + 1, max(detour.before_ns - 1, detour.after_ns + 1)
    annotations.add("exclusion", series.channel, *span_ns, _EXCLUDED)
    if detour.is_continuous:
        annotations.add("join", series.channel, *span_ns, _JOINED)

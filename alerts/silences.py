"""Silences, which keep alerts from the hooks for a time."""

from ..model.events import Alert
from ..storage.journal import Journal

# One that was ended early still counts for the time in which it stood.
_SPANS = """
SELECT channel, start_ns, min(end_ns, ifnull(withdrawn_ns - 1, end_ns)) AS last_ns FROM annotations
WHERE type = 'silence' AND ifnull(rule, ?1) = ?1 AND last_ns >= ?2 ORDER BY start_ns
"""


def is_silenced(journal: Journal, alert: Alert, at_ns: int, until_ns: int | None = None) -> bool:
    """Say whether the alert is silenced at `at_ns`, and without a break up to any `until_ns`.

    An alert about several channels is silenced only while each of them is.
    """
    spans = journal.rows(_SPANS, alert.rule, at_ns)

    def first_unsilenced_ns(channel: str | None) -> int:
        next_ns = at_ns
        for silenced, start_ns, last_ns in spans:
            if silenced in (None, channel) and start_ns <= next_ns <= last_ns:
                next_ns = last_ns + 1
        return next_ns

    return min(map(first_unsilenced_ns, alert.channels or [None])) > max(at_ns, until_ns or at_ns)

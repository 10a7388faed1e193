"""Incidents: which alerts have one cause.

Alerts join only on evidence, since people get no message of its own for one that has joined.
"""

from collections.abc import Collection

from ..model.events import Alert

_JUMPS = {"phase-jump", "frequency-jump"}
_FOLLOW_A_FREQUENCY_JUMP = {"offset", "drift", "time-error"}
_FAMILIES = (  # of rules whose alerts can have one cause
    {"spec", "outliers", *_JUMPS, *_FOLLOW_A_FREQUENCY_JUMP},
    {"instrument", "stale"},
    {"stuck"},
)
_NOISE_SPREADS_DAYS = 30 / 1440  # from one channel's failure to the next
_PROBLEM_ONSET_DAYS = 2 / 1440  # an instrument's time-out and the wait before its alert


class OpenIncidents:
    """The incidents that have an alert firing, each with all its alerts."""

    def __init__(self) -> None:
        self._alerts: dict[str, dict[str, Alert]] = {}  # by the incident's id, and then their own

    def note(self, alert: Alert) -> None:
        """Take in an alert that has fired or resolved."""
        members = self._alerts.setdefault(alert.incident, {})
        members[alert.id] = alert
        if all(member.state == "resolved" for member in members.values()):
            del self._alerts[alert.incident]

    def id_for(self, alert: Alert) -> str:
        """Return the id of the newest incident that a new alert belongs to, or else its own id."""
        for id_, members in reversed(self._alerts.items()):
            if _belongs(alert, members.values()):
                return id_
        return alert.id


def _belongs(new: Alert, members: Collection[Alert]) -> bool:
    """Say whether a new alert has the cause of one of these, and nothing speaks against it."""
    for old in members:
        is_repeat = (old.rule, old.subject) == (new.rule, new.subject)  # so it is a new fault
        if is_repeat or (new.suspects and old.suspects and not _share_a_suspect(new, old)):
            return False
    # A jump fails its channels at once, whereas noise reaches their limits one after another.
    may_spread = not any(old.rule in _JUMPS for old in members)
    return any(_has_cause_of(new, old, may_spread) for old in members)


def _has_cause_of(new: Alert, old: Alert, may_spread: bool) -> bool:
    rules, is_same_channel = {new.rule, old.rule}, new.subject == old.subject and new.channel != ""
    if not any(rules <= family for family in _FAMILIES):
        return False
    if not (is_same_channel or _share_a_suspect(new, old)):
        return False
    has_jumped = is_same_channel and (old.rule, old.state) == ("frequency-jump", "firing")
    if has_jumped and new.rule in _FOLLOW_A_FREQUENCY_JUMP:
        return True
    (new_start, new_end), (old_start, old_end) = _onset_mjd(new), _onset_mjd(old)
    apart_days = max(new_start - old_end, old_start - new_end)
    return apart_days <= (_NOISE_SPREADS_DAYS if may_spread and rules == {"spec"} else 0)


def _share_a_suspect(first: Alert, second: Alert) -> bool:
    for one, other in [(first, second), (second, first)]:
        if one.subject != other.subject and f"channel {other.subject}" in one.suspects:
            return True  # one is of a computed channel, and the other of its input
    return any(suspect in second.suspects for suspect in first.suspects)


def _onset_mjd(alert: Alert) -> list[float]:
    return alert.onset_mjd or [alert.fired_mjd - _PROBLEM_ONSET_DAYS, alert.fired_mjd]

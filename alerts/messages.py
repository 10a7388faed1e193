"""Messages to people: one when an incident begins, and one when it has ended."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from typing import Literal, NamedTuple

from ..model.events import Alert
from ..model.units import parse_duration_s

_MOST_SUMMARIES = 10
_LINGERS_AFTER_S = 300.0


class Message(NamedTuple):
    """A message to people about some alerts of one incident."""

    news: Literal["firing", "still firing", "resolved"]
    alerts: Sequence[Alert]

    @property
    def is_critical(self) -> bool:
        return any(alert.severity == "critical" for alert in self.alerts)

    @property
    def title(self) -> str:
        """One line with the severity or the state, the rules, and what the alerts share."""
        head = self.news.upper()
        if self.news == "firing":
            head = "CRITICAL" if self.is_critical else "WARNING"
        rules = ", ".join(dict.fromkeys(alert.rule for alert in self.alerts))
        about, channels = self.alerts[0].subject, _channels(self.alerts)
        if len(self.alerts) > 1 and len(channels) > 1:
            about = f"{len(channels)} channels"
            if part := _shared_part(self.alerts):
                about = f"{part}, on {about}"
        return " ".join(f"[tauwatch] {head} {rules}: {about}".rstrip(": ").split())

    @property
    def body(self) -> str:
        """The alerts' summaries, with the most severe first, and then the times and the id."""
        alerts = sorted(self.alerts, key=lambda alert: alert.severity != "critical")
        lines = [alert.summary for alert in alerts[:_MOST_SUMMARIES]]
        if rest := alerts[_MOST_SUMMARIES:]:
            subjects = ", ".join(dict.fromkeys(alert.subject for alert in rest))
            lines.append(f"There is more of the same on {subjects}")
        lines.append("")
        part = _shared_part(alerts)
        if self.news == "still firing":
            lines.append("The rest of this incident has ended, so there may be a second fault")
        elif self.news == "firing" and part:
            lines.append("Any more alerts with this cause will have no message of their own")
        lines.append(f"Fired at MJD {min(alert.fired_mjd for alert in alerts):.5f}")
        if self.news == "resolved":
            lines.append(f"Resolved at MJD {max(alert.resolved_mjd or 0 for alert in alerts):.5f}")
        first = alerts[0]
        if len(alerts) == 1:
            lines.append(f"Alert {first.id}")
        if len(alerts) > 1 or first.incident != first.id or part:
            lines.append(f"Incident {first.incident}")
        return "\n".join(lines)


class ToldIncidents:
    """What the people behind one hook know of each open incident, and so what is news to them.

    It counts only the alerts that have passed the hook's filters and the silences.
    """

    def __init__(self, told: Iterable[Alert]) -> None:
        self._alerts: dict[str, dict[str, Alert]] = defaultdict(dict)  # by incident, and then id
        for alert in told:
            self._alerts[alert.incident][alert.id] = alert

    def message_for(self, alert: Alert, waiting: Iterable[Alert]) -> Message | None:
        """Return the message that an alert's change calls for, or None if it is no news.

        The message also tells of the incident's alerts that fire among the `waiting` changes.
        """
        known = self._alerts.get(alert.incident, {}) | {alert.id: alert}
        others = [other for other in _firing(known.values()) if other.id != alert.id]
        later = _firing(other for other in waiting if other.incident == alert.incident)
        if alert.state == "resolved":
            return None if others or later else Message("resolved", list(known.values()))
        if any(other.severity in ("critical", alert.severity) for other in others):
            return None
        return Message("firing", [*others, alert, *later])

    def note(self, alert: Alert) -> None:
        """Count an alert's change as told, whether it had a message or needed none."""
        known = self._alerts[alert.incident]
        known[alert.id] = alert
        if not _firing(known.values()):
            del self._alerts[alert.incident]

    def lingering(self, now_mjd: float) -> list[Message]:
        """Return a message for each incident in which some alerts have long outlasted their like.

        Such an alert may have a second cause, and it keeps back the message that all has ended.
        """
        messages: list[Message] = []
        for known in self._alerts.values():
            ended_mjd: dict[str, float] = {}  # by rule
            for alert in known.values():
                if alert.resolved_mjd is not None:
                    rule = "stale" if alert.rule == "instrument" else alert.rule
                    ended_mjd[rule] = max(alert.resolved_mjd, ended_mjd.get(rule, 0))
            alerts = [
                alert
                for alert in _firing(known.values())
                if (now_mjd - ended_mjd.get(alert.rule, now_mjd)) * 86400 > _patience_s(alert)
            ]
            if alerts:
                messages.append(Message("still firing", alerts))
        return messages


def may_bring_others(alert: Alert) -> bool:
    """Say whether other channels are likely to raise alerts with this one's cause at any moment."""
    return alert.state == "firing" and _shared_part([alert]) is not None


def _patience_s(alert: Alert) -> float:
    """Return for how long an alert may outlast its like. A fault takes a window to leave one."""
    return _LINGERS_AFTER_S + (parse_duration_s(alert.window) if alert.window else 0)


def _firing(alerts: Iterable[Alert]) -> list[Alert]:
    return [alert for alert in alerts if alert.state == "firing"]


def _channels(alerts: Iterable[Alert]) -> set[str]:
    return {channel for alert in alerts for channel in alert.channels}


def _shared_part(alerts: Collection[Alert]) -> str | None:
    """Return the clock or instrument that all the alerts suspect, or None."""
    suspects = [set(alert.suspects) for alert in alerts if alert.suspects]
    common = set[str].intersection(*suspects) if suspects else set[str]()
    is_one_channel = any(part.startswith("channel ") for part in common)
    return " or ".join(sorted(common)) if common and not is_one_channel else None

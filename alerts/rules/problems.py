"""The rules on the service's own parts: a problem that lasts is an alert."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from ...model.events import Severity
from ..alert_log import AlertLog

SERVICE_RULES = (
    "instrument",
    "influxdb",
    "mqtt",
    "hook",
    "disk",
    "journal",
    "worker",
    "config",
    "host-clock",
    "report",
)

_GONE_FOR_S = 5.0  # longer than the pause between two tries


class Problem(NamedTuple):
    """Something that is wrong with a part of the service. It is an alert after `patience_s`."""

    rule: str
    subject: str
    summary: str | None  # None where it is not yet known whether all is well
    patience_s: float = 0.0
    severity: Severity = "critical"
    channels: Sequence[str] = ()


class ProblemRules:
    """The rules that turn the service's lasting problems into alerts."""

    def __init__(self, alert_log: AlertLog, now_s: float) -> None:
        self._alert_log = alert_log
        self._since_s: dict[tuple[str, str], float] = {}
        self._seen_s = {
            (alert.rule, alert.subject): now_s
            for alert in alert_log.all_firing()
            if alert.rule in SERVICE_RULES
        }

    def update(self, problems: Iterable[Problem], now_s: float) -> None:
        """Fire the alerts of problems that have lasted, and resolve those of problems now gone."""
        for rule, subject, summary, patience_s, severity, channels in problems:
            if summary or self._alert_log.firing(rule, subject):
                self._seen_s[rule, subject] = now_s
            if summary and now_s - self._since_s.setdefault((rule, subject), now_s) >= patience_s:
                details = {"severity": severity, "channels": list(channels)}
                if rule == "instrument":
                    details["suspects"] = [f"instrument {subject}"]
                self._alert_log.fire(rule, subject, summary, **details)
        for (rule, subject), seen_s in list(self._seen_s.items()):
            if now_s - seen_s >= _GONE_FOR_S:
                what = subject if rule in subject else f"{rule} {subject}"
                self._alert_log.resolve(rule, subject, f"{what}: the problem is over")
                del self._seen_s[rule, subject]
                self._since_s.pop((rule, subject), None)

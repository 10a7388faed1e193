"""The page on troubleshooting keeps up with the alert rules."""

from support.manual import anchors
from support.project import TOP
from tauwatch.alerts.rules.registry import RULE_NAMES


def test_every_alert_rule_has_a_section():
    assert set(RULE_NAMES) - anchors(TOP / "docs/troubleshooting.md") == set()

"""The table of alert rules."""

from .jumps import FrequencyJumpRule, PhaseJumpRule
from .levels import DriftRule, OffsetRule, OutliersRule
from .problems import SERVICE_RULES
from .readings import SpacingRule, StaleRule
from .rule import Rule
from .spec import SpecRule

CHANNEL_RULES: tuple[type[Rule], ...] = (
    SpecRule,
    StaleRule,
    SpacingRule,
    PhaseJumpRule,
    FrequencyJumpRule,
    OffsetRule,
    DriftRule,
    OutliersRule,
)

RULE_NAMES = (*(rule.name for rule in CHANNEL_RULES), *SERVICE_RULES)

"""The table of alert rules."""

from .jumps import FrequencyJumpRule, PhaseJumpRule
from .levels import DriftRule, OffsetRule, OutliersRule
from .problems import SERVICE_RULES
from .readings import SpacingRule, StaleRule
from .rule import Rule
from .spec import SpecRule
from .stuck import StuckRule
from .too_good import TooGoodRule

CHANNEL_RULES: tuple[type[Rule], ...] = (
    StuckRule,  # first, since its alert keeps the others from resolving
    SpecRule,
    StaleRule,
    SpacingRule,
    PhaseJumpRule,
    FrequencyJumpRule,
    OffsetRule,
    DriftRule,
    OutliersRule,
    TooGoodRule,
)

RULE_NAMES = (*(rule.name for rule in CHANNEL_RULES), *SERVICE_RULES)

"""The table of alert rules."""

from .jumps import FrequencyJumpRule, PhaseJumpRule
from .levels import OutliersRule
from .limit import LimitRule
from .offset_drift import DriftRule, OffsetRule
from .problems import SERVICE_RULES
from .readings import SpacingRule, StaleRule
from .rule import Rule
from .spec import SpecRule
from .stuck import StuckRule
from .time_error import TimeErrorRule
from .too_good import TooGoodRule
from .unjudged import UnjudgedRule

CHANNEL_RULES: tuple[type[Rule], ...] = (
    StuckRule,  # first, since its alert keeps the others from resolving
    SpecRule,
    TimeErrorRule,
    StaleRule,
    SpacingRule,
    PhaseJumpRule,
    FrequencyJumpRule,
    OffsetRule,
    DriftRule,
    UnjudgedRule,  # after the rules whose checks and shortfalls it reads
    OutliersRule,
    TooGoodRule,
    LimitRule,
)

RULE_NAMES = (*(rule.name for rule in CHANNEL_RULES), *SERVICE_RULES)

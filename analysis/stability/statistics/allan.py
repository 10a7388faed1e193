"""The Allan and Hadamard variances."""

from .base import Statistic


class Allan(Statistic):
    """The overlapping Allan variance."""


class NonOverlappingAllan(Statistic):
    overlapping = False


class ModifiedAllan(Statistic):
    """The modified Allan variance. In seconds, it is the time variance."""

    modified = True


class Hadamard(Statistic):
    order = 3


class NonOverlappingHadamard(Hadamard):
    overlapping = False

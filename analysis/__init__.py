"""Frequency-stability statistics. The names below are tauwatch's public Python interface."""

from .deadtime import b2, b3
from .deviations import Deviation, mdev, oadev, tdev

__all__ = ["Deviation", "b2", "b3", "mdev", "oadev", "tdev"]

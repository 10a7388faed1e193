"""Instruments' lines, and users' files. The names below are public."""

from .library import Record, read_record

__all__ = ["Record", "read_record"]

"""Parsers for instruments' lines, and readers and writers of files. The names below are public."""

from ..model.record import Record
from .library import read_record

__all__ = ["Record", "read_record"]

"""Parsers for instruments' lines, and readers and writers of files. The names below are public."""

from .library import Record, read_record

__all__ = ["Record", "read_record"]

"""Where `simulation/signals.py` finds `FileRecord`."""

from .record import FileRecord

__all__ = ["FileRecord"]

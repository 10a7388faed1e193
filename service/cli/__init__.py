"""The command line. The running service needs none of it."""

from .program import main

__all__ = ["main"]

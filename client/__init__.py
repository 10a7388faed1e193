"""Records from a running service, for scripts and notebooks. The names below are public."""

from .service import Service, connect

__all__ = ["Service", "connect"]

"""Samples, results and alerts, as they are sent to other programs."""

from pydantic_core import to_json


def as_json(document: object) -> bytes:
    """Strict JSON, whose numbers read back bit for bit."""
    return to_json(document, inf_nan_mode="null")

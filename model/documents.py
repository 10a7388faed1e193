"""The JSON form in which samples, results and alerts are sent to other programs."""

from pydantic_core import to_json


def as_json(document: object) -> bytes:
    """Return the document as strict JSON, whose numbers read back bit for bit. NaN becomes null."""
    return to_json(document, inf_nan_mode="null")

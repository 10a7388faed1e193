"""The keys of a scheduled report."""

from typing import Annotated

from pydantic import PlainValidator, ValidationInfo

from ..model.reports import Every
from .hooks import HookSettings, validate_hook
from .table import FilePath, Seconds, Table


def _report_hook(value: object, info: ValidationInfo) -> HookSettings | None:
    if value is None:
        return None
    hook = validate_hook(value, info)
    if not hook.takes_reports:
        raise ValueError(f"a hook of the type {hook.type} cannot send reports")
    if filters := sorted(hook.model_fields_set & {"channels", "severity"}):
        raise ValueError(f"{filters[0]} is a filter for alerts: leave it out here")
    return hook


class ReportSettings(Table):
    """A `[[reports]]` table."""

    every: Every
    channel: str | None = None  # or else it is on the whole lab
    folder: FilePath | None = None
    delay: Seconds = 300.0  # after the period's end, in which its last samples can arrive
    hook: Annotated[HookSettings | None, PlainValidator(_report_hook)] = None

"""The keys that every hook has, and the choice of a hook's settings by its type."""

from typing import Annotated, ClassVar

from pydantic import Field, ValidationInfo

from ..model.events import Alert, Severity
from .secret import Secret
from .table import Table, did_you_mean, validate_by_key


class HookSettings(Table):
    """The keys that every hook has. A hook's module adds its own."""

    takes_reports: ClassVar[bool] = False  # if so, its hook has `send_report`

    type: str
    channels: Annotated[list[str], Field(min_length=1)] | None = None
    severity: Severity = "warning"  # the least that passes
    _duplicate_index: int = 0

    @property
    def destination(self) -> str:
        """The text that tells it from other hooks of its type, whatever its filters or secrets."""
        raise NotImplementedError

    @property
    def duplicate_index(self) -> int:
        """The number of earlier hooks that have the same destination, with other settings."""
        return self._duplicate_index

    def wants(self, alert: Alert) -> bool:
        """Return whether `alert` passes this hook's filters."""
        if self.severity == "critical" and alert.severity != "critical":
            return False
        return not (self.channels and alert.channels) or bool({*self.channels} & {*alert.channels})


def url_label(url: str | Secret) -> str:
    """Return the URL, or for a secret one the name of its file or environment variable."""
    return url if isinstance(url, str) else url.file.name if url.file else f"${url.env}"


def validate_hook(value: object, info: ValidationInfo) -> HookSettings:
    """Return a [[hooks]] table as the settings of its type, from the loader's table of hooks."""
    hook: HookSettings = validate_by_key(value, "type", (info.context or {})["hooks"], info)
    known = list(info.data.get("channels", hook.channels or []))
    if unknown := next((channel for channel in hook.channels or [] if channel not in known), None):
        raise ValueError(f"there is no channel {unknown!r}; {did_you_mean(unknown, known)}")
    duplicates = (info.context or {}).setdefault((hook.type, hook.destination), [])
    duplicates.append(value)
    hook._duplicate_index = duplicates.index(value)
    return hook

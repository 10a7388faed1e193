"""The keys that say how long samples are kept."""

from typing import Annotated

from pydantic import BeforeValidator

from .table import Seconds, Table


def _with_unit(value: object) -> object:
    """Refuse a duration with no unit.

    Days that were taken for seconds would cost a lab its record.
    """
    if not (isinstance(value, str) and value.strip()[-1:].isalpha()):
        raise ValueError('should have a unit, such as "400d"')
    return value


class RetentionSettings(Table):
    keep: Annotated[Seconds, BeforeValidator(_with_unit)]

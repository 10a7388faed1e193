"""Errors that name the setting, flag or file at fault."""

from collections.abc import Iterator
from contextlib import contextmanager

from ...model.errors import TauwatchError, reason


class SettingError(TauwatchError):
    """An error in a setting that only the running service uses, such as a secret."""


@contextmanager
def naming_errors(
    place: object,
    caught: type[Exception] = TauwatchError,
    raised: type[TauwatchError] = TauwatchError,
) -> Iterator[None]:
    """Turn an error of the type `caught` into one whose message begins with `place`."""
    try:
        yield
    except caught as error:
        why = error if isinstance(error, TauwatchError) else reason(error)
        raise raised(f"{place}: {why}") from None

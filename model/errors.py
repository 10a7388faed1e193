"""The one exception whose message is written for a person."""

from ssl import SSLError

from .system.errors import describe_os_error

NO_MATPLOTLIB = "plots need matplotlib: in your clone of tauwatch, run pip install '.[plot]'"


class TauwatchError(ValueError):
    """An error whose message names a cause and a place, and is shown without a traceback."""


def reason(error: BaseException) -> str:
    """Return what went wrong, in one line."""
    if isinstance(error, OSError) and (error.errno or 0) > 0 and not isinstance(error, SSLError):
        return describe_os_error(error)
    return " ".join(str(error).split()) or type(error).__name__

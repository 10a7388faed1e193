"""The words for a system error. They are the same on each operating system, where they can be."""

import os

_FIRST_WINSOCK_ERROR = 10000  # `os.strerror` knows none of these
_WINDOWS_ERRORS = {
    32: "Another program has the file open",
    193: "Windows cannot run such a file; name its interpreter first",
    10048: "Address already in use",
    10049: "Cannot assign requested address",
    10051: "Network is unreachable",
    10053: "Software caused connection abort",
    10054: "Connection reset by peer",
    10060: "Connection timed out",
    10061: "Connection refused",
    10065: "No route to host",
}


def describe_os_error(error: OSError) -> str:
    """Return the cause of an error that has a number, without the name of its file."""
    number = error.errno or 0
    if words := _WINDOWS_ERRORS.get(getattr(error, "winerror", None) or 0):
        return words
    if number >= _FIRST_WINSOCK_ERROR:
        return _WINDOWS_ERRORS.get(number) or error.strerror or f"Winsock error {number}"
    return os.strerror(number)

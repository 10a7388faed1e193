"""Users' files as text, however they were saved."""

import codecs
import gzip
import zlib
from pathlib import Path

from .errors import TauwatchError, reason

_LARGEST_BYTES = 2**31
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
UNDECODED = "\N{REPLACEMENT CHARACTER}"


def read_text(path: Path) -> str:
    """Unzipped, decoded and with LF line ends. Bytes of a legacy code page become UNDECODED."""
    try:
        with path.open("rb") as file:
            source = gzip.open(file) if file.peek(2).startswith(b"\x1f\x8b") else file  # noqa: SIM115
            data = bytearray()
            while len(data) <= _LARGEST_BYTES and (chunk := source.read(2**20)):
                data += chunk
    except (OSError, EOFError, zlib.error) as error:
        raise TauwatchError(f"{path}: {reason(error)}") from None
    if len(data) > _LARGEST_BYTES:
        raise TauwatchError(f"{path}: larger than {_LARGEST_BYTES // 2**30} GiB unpacked")
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    text = data.decode(encoding, errors="replace")
    if "\0" in text:
        raise TauwatchError(f"{path}: not a text file; save it as UTF-8")
    return text.replace("\r\n", "\n").replace("\r", "\n")

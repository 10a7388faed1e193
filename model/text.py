"""Reading users' files as text, whatever their encoding, line ends and compression."""

import codecs
import gzip
import io
import re
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from .errors import TauwatchError, reason
from .system.files import is_seekable

LARGEST_BYTES = 2**34
UNDECODED = "\N{REPLACEMENT CHARACTER}"
_TIGHTEST_PACKING, _PACKED_FREELY_BYTES = 100, 2**25  # readings pack by ten at best
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_NULS = re.compile("\0+")
_CONTROL = re.compile("[\0-\x08\x0e-\x19\x1c-\x1f]")


def read_text(path: Path) -> str:
    """Return a file's whole text, as `text_blocks` decodes it. An error names the file."""
    try:
        with path.open("rb") as file:
            return "".join(text_blocks(file if is_seekable(file) else io.BytesIO(file.read())))
    except (OSError, TauwatchError) as error:
        raise TauwatchError(f"{path}: {reason(error)}") from None


def text_blocks(file: IO[bytes], size: int = 2**22) -> Iterator[str]:
    """Yield a file's text in blocks from its start: unzipped, decoded, and with LF line ends.

    Bytes of a legacy code page become UNDECODED, as do the NULs that a power cut leaves in a log.
    """
    packed_bytes = file.seek(0, io.SEEK_END)
    check_size(packed_bytes, packed_bytes)
    file.seek(0)
    is_zipped = file.read(2) == b"\x1f\x8b"
    file.seek(0)
    source, decoder, unpacked_bytes = gzip.GzipFile(fileobj=file) if is_zipped else file, None, 0
    try:
        while data := source.read(size):
            check_size(unpacked_bytes := unpacked_bytes + len(data), packed_bytes)
            if decoder is None:
                decoder = _decoder(data[:4096])
            text = decoder.decode(data).replace("\ufeff", "").replace("\x1a", "")  # DOS's end mark
            yield _NULS.sub(UNDECODED, text) if "\0" in text else text
    except (EOFError, gzip.BadGzipFile, zlib.error) as error:
        raise TauwatchError(reason(error)) from None
    if decoder:
        yield decoder.decode(b"", final=True)


def printable(text: str) -> str:
    """Return the text with each control character spelled out, so that no terminal obeys it."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


def check_size(unpacked_bytes: int, packed_bytes: int) -> None:
    """Raise an error if a file unpacks to too much, in all or for its packed size."""
    if unpacked_bytes > LARGEST_BYTES:
        raise TauwatchError(f"larger than the limit of {LARGEST_BYTES // 2**30} GiB unpacked")
    if unpacked_bytes > max(_PACKED_FREELY_BYTES, _TIGHTEST_PACKING * packed_bytes):
        raise TauwatchError(
            f"it unpacks to over {_TIGHTEST_PACKING} times its size, which is the limit; "
            "if it is a record, unpack it first"
        )


def _decoder(start: bytes) -> io.IncrementalNewlineDecoder:
    """Return a decoder for the encoding that a file's first bytes show.

    Bytes that are not text raise an error.
    """
    encoding = next((name for mark, name in _MARKS if start.startswith(mark)), "utf-8")
    even, odd = start[::2].count(0), start[1::2].count(0)
    if encoding == "utf-8" and abs(odd - even) > max(len(start) / 4, 1):  # UTF-16 with no mark
        encoding = "utf-16-le" if odd > even else "utf-16-be"
    text = _NULS.sub("\0", start.decode(encoding, errors="replace"))
    if len(_CONTROL.findall(text)) > len(text) / 50:
        raise TauwatchError("not a text file; save it as UTF-8")
    return io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding)("replace"), True)

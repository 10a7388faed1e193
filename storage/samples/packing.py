"""The bytes of a block of samples. Every column comes back bit for bit.

A few samples are a JSON list of rows. More are compressed: each number is replaced by its step from
the one before, the steps and the readings' text are regrouped by byte position, and zlib packs the
result. Neighbouring samples differ in only a few bytes, so most positions take almost no room.
"""

import json
import struct
import zlib
from collections.abc import Iterable, Sequence
from itertools import groupby
from typing import Any

import numpy as np

from .columns import ALL_COLUMNS, Columns, Samples, concatenated

FEWEST_COMPRESSED = 16  # samples

_NUMBERS = ("id", "tag_ns", "slot", "segment", "value", "flags")
_ROW = np.dtype([(name, ALL_COLUMNS[name]) for name in (*_NUMBERS, "reading")])
_COMPRESSED = b"Z"  # JSON begins with "["
# The mark; the number of samples; the length of the packed numbers; a bit for each byte position
# of each column, set unless all its steps are 0 there; each column's first number and least step.
_HEADER = struct.Struct("<cII6s48s48s")
_NUL = b"\xff"  # UTF-8 never has it, and it keeps a NUL in a reading apart from the padding


def pack_rows(rows: Sequence[Sequence[Any]]) -> bytes:
    """Return the bytes of a few samples, each given as its id and then the fields of a `Sample`."""
    return json.dumps(rows).encode()


def pack(samples: Samples) -> bytes:
    """Return the bytes of samples that have `ALL_COLUMNS`. Their series is not kept."""
    if len(samples) < FEWEST_COMPRESSED:
        return pack_rows(samples[list(_ROW.names or ())].tolist())
    numbers = np.stack([samples[name].view(np.int64) for name in _NUMBERS]).astype("<i8")
    steps = np.diff(numbers)  # one that overflows wraps, and wraps back when they are added up
    least = steps.min(axis=1, keepdims=True)
    planes = _as_planes(steps - least)
    is_used = planes.any(axis=2)
    packed = _deflate(planes[is_used])
    mask, first = np.packbits(is_used).tobytes(), numbers[:, 0].tobytes()
    header = _HEADER.pack(_COMPRESSED, len(samples), len(packed), mask, first, least.tobytes())
    return header + packed + _pack_text(samples["reading"].tolist())


def unpack(blocks: Iterable[bytes], columns: Columns) -> Samples:
    """Return the samples of these blocks, in their order. The column `series` is left at 0."""
    parts = []
    for is_compressed, run in groupby(blocks, lambda data: data.startswith(_COMPRESSED)):
        parts.append((_unpack_compressed if is_compressed else _unpack_rows)(list(run), columns))
    return concatenated(parts, columns)


def _unpack_rows(blocks: list[bytes], columns: Columns) -> Samples:
    lists = json.loads(b"[%b]" % b",".join(blocks))
    rows = np.array([tuple(row) for rows in lists for row in rows], _ROW)
    samples = np.zeros(len(rows), columns)
    for name in {*(columns.names or ())} - {"series"}:
        samples[name] = rows[name]
    return samples


def _unpack_compressed(blocks: list[bytes], columns: Columns) -> Samples:
    headers = [_HEADER.unpack_from(data) for data in blocks]
    samples, start = np.zeros(sum(count for _, count, *_ in headers), columns), 0
    names = columns.names or ()
    outputs = {k: samples[name].view(np.int64) for k, name in enumerate(_NUMBERS) if name in names}
    for data, (_, count, size, mask, first, least) in zip(blocks, headers, strict=True):
        text_start = _HEADER.size + size
        is_used = np.unpackbits(np.frombuffer(mask, np.uint8)).view(bool).reshape(-1, 8)
        numbers = np.zeros((len(_NUMBERS), count), "<i8")
        _as_planes(numbers)[is_used, 1:] = _inflate(data[_HEADER.size : text_start], count - 1)
        numbers += np.frombuffer(least, "<i8")[:, None]
        numbers[:, 0] = np.frombuffer(first, "<i8")
        for k, output in outputs.items():
            numbers[k].cumsum(out=output[start : start + count])
        if "reading" in names:
            samples["reading"][start : start + count] = _unpack_text(data[text_start:], count)
        start += count
    return samples


def _as_planes(numbers: Samples) -> Samples:
    """Return a view of the numbers' bytes, indexed by column, byte position and sample."""
    return numbers.view(np.uint8).reshape(len(numbers), -1, 8).transpose(0, 2, 1)


def _pack_text(readings: list[str]) -> bytes:
    if not any(readings):
        return b""
    texts = np.array([r.encode(errors="surrogatepass").replace(b"\0", _NUL) for r in readings])
    return _deflate(np.ascontiguousarray(texts.view(np.uint8).reshape(len(texts), -1).T))


def _unpack_text(data: bytes, count: int) -> list[str]:
    if not data:
        return [""] * count
    planes = _inflate(data, count)
    texts = np.ascontiguousarray(planes.T).view(f"S{len(planes)}").ravel().tolist()
    return [text.replace(_NUL, b"\0").decode(errors="surrogatepass") for text in texts]


def _deflate(planes: Samples) -> bytes:
    """Compress each row with a code of its own, which saves about a tenth."""
    packer = zlib.compressobj(1, wbits=-zlib.MAX_WBITS, strategy=zlib.Z_RLE)
    parts = [packer.compress(plane.data) + packer.flush(zlib.Z_BLOCK) for plane in planes]
    return b"".join(parts) + packer.flush()


def _inflate(data: bytes, width: int) -> Samples:
    return np.frombuffer(zlib.decompress(data, -zlib.MAX_WBITS), np.uint8).reshape(-1, width)

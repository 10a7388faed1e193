"""The bytes of a block of samples. Every column comes back bit for bit.

A few samples are a JSON list of rows. More are compressed: each number is replaced by its step from
the one before, the steps and the readings' text are regrouped by byte position, and zlib packs the
result. Neighbouring samples differ in only a few bytes, so most positions take almost no room.
"""

import json
import zlib
from collections.abc import Iterable, Sequence
from itertools import groupby
from typing import Any

import numpy as np

from .columns import ALL_COLUMNS, Columns, Samples, concatenated

FEWEST_COMPRESSED = 16  # samples

_NUMBERS = ("id", "tag_ns", "slot", "segment", "value", "flags")
_COMPRESSED = b"Z"  # JSON begins with "["
_HEADER = np.dtype(
    [
        ("mark", "S1"),
        ("samples", "<u4"),
        ("deflated", "<u4"),  # bytes; the raw positions follow them, and then the text
        ("ways", "u1", 12),  # a bit for each byte position: those kept raw, then those deflated
        ("first", "<i8", len(_NUMBERS)),
        ("least", "<i8", len(_NUMBERS)),  # step, which is taken from every step
    ]
)
_GLANCE, _NOISE = 64, 48  # with so many values among so many bytes, deflating would gain nothing
_NUL = b"\xff"  # UTF-8 never has it, and it keeps a NUL in a reading apart from the padding


def pack_rows(rows: Sequence[Sequence[Any]]) -> bytes:
    """Return the bytes of a few samples, each given as its id and then the fields of a `Sample`."""
    return json.dumps(rows).encode()


def pack(samples: Samples) -> bytes:
    """Return the bytes of samples that have `ALL_COLUMNS`. Their series is not kept."""
    if len(samples) < FEWEST_COMPRESSED:
        return pack_rows(samples[[*_NUMBERS, "reading"]].tolist())
    numbers = np.array([samples[name].view(np.int64) for name in _NUMBERS], "<i8")
    steps = numbers[:, 1:] - numbers[:, :-1]  # one that overflows wraps back when they are added up
    least = steps.min(axis=1, keepdims=True)
    steps -= least
    is_used = np.bitwise_or.reduce(steps, axis=1, keepdims=True).view(np.uint8) > 0
    planes = _as_planes(steps)[is_used]
    is_noise = np.array([len(set(bytes(row))) > _NOISE for row in planes[:, :_GLANCE]], bool)
    is_raw = is_used.copy()
    is_raw[is_used] = is_noise
    deflated = _deflate(planes[~is_noise])
    ways = np.packbits([is_raw, is_used & ~is_raw])
    fields = _COMPRESSED, len(samples), len(deflated), ways, numbers[:, 0], least[:, 0]
    header = np.array(fields, _HEADER).tobytes()
    return header + deflated + planes[is_noise].tobytes() + _pack_text(samples["reading"].tolist())


def unpack(blocks: Iterable[bytes], columns: Columns) -> Samples:
    """Return the samples of these blocks, in their order. The column `series` is left at 0."""
    parts = []
    for is_compressed, run in groupby(blocks, lambda data: data.startswith(_COMPRESSED)):
        parts.append((_unpack_compressed if is_compressed else _unpack_rows)(list(run), columns))
    return concatenated(parts, columns)


def _unpack_rows(blocks: list[bytes], columns: Columns) -> Samples:
    rows = [row for rows in json.loads(b"[%b]" % b",".join(blocks)) for row in rows]
    if columns == ALL_COLUMNS:
        return np.array([(id_, 0, *sample) for id_, *sample in rows], columns)
    return np.array([tuple(row[1:-1]) for row in rows], columns)


def _unpack_compressed(blocks: list[bytes], columns: Columns) -> Samples:
    """Return the samples of compressed blocks. Most of the work is done for all of them at once."""
    headers = np.frombuffer(b"".join(data[: _HEADER.itemsize] for data in blocks), _HEADER)
    counts = headers["samples"].astype(np.int64)
    starts, samples = counts.cumsum() - counts, np.zeros(counts.sum(), columns)
    ways = np.unpackbits(headers["ways"], axis=1).view(bool).reshape(len(blocks), 2, -1)
    used = np.flatnonzero(ways.any(axis=(0, 1))).tolist()
    planes = np.zeros((len(used), len(samples)), np.uint8)
    for data, size, start, count, (is_raw, is_deflated) in zip(
        blocks, headers["deflated"].tolist(), starts.tolist(), counts.tolist(), ways[:, :, used],
        strict=True,
    ):  # fmt: skip
        own, raw_start = planes[:, start + 1 : start + count], _HEADER.itemsize + size
        raw = np.ndarray((np.count_nonzero(is_raw), count - 1), np.uint8, data, raw_start)
        own[is_raw] = raw
        own[is_deflated] = _inflate(data[_HEADER.itemsize : raw_start], count - 1)
        if columns == ALL_COLUMNS:
            text = data[raw_start + raw.size :]
            samples["reading"][start : start + count] = _unpack_text(text, count)
    for k, name in enumerate(_NUMBERS):
        if name in (columns.names or ()):
            own = {place % 8: planes[row] for row, place in enumerate(used) if place // 8 == k}
            firsts, leasts = headers["first"][:, k], headers["least"][:, k]
            samples[name].view(np.int64)[:] = _add_up(own, firsts, leasts, counts)
    return samples


def _add_up(
    planes: dict[int, Samples], firsts: Samples, leasts: Samples, counts: Samples
) -> Samples:
    """Return one column of several blocks, from the bytes of its steps by their position."""
    if not planes and not leasts.any():  # as is usual for the segments and the flags
        return np.repeat(firsts, counts)
    steps, starts = np.zeros(counts.sum(), "<i8"), counts.cumsum() - counts
    for position, plane in planes.items():
        steps.view(np.uint8)[position::8] = plane
    steps += np.repeat(leasts, counts)
    steps[starts] = firsts
    steps[starts[1:]] -= np.add.reduceat(steps, starts)[:-1]  # the last number of the block before
    return steps.cumsum()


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
    packer = zlib.compressobj(1, wbits=-10, memLevel=5, strategy=zlib.Z_RLE)  # small, so quick
    parts = [packer.compress(plane.data) + packer.flush(zlib.Z_BLOCK) for plane in planes]
    return b"".join(parts) + packer.flush()


def _inflate(data: bytes, width: int) -> Samples:
    return np.frombuffer(zlib.decompress(data, -zlib.MAX_WBITS), np.uint8).reshape(-1, width)

"""The sample store against a plain list, and its blocks against what went into them."""

import sqlite3
import struct
from contextlib import closing
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from support.journals import PHASE
from support.lab import START_NS, append
from tauwatch.model.mjd import AFTER_ALL, BEFORE_ALL
from tauwatch.model.samples import Sample
from tauwatch.storage import schema
from tauwatch.storage.samples import blocks
from tauwatch.storage.samples.columns import ALL_COLUMNS
from tauwatch.storage.samples.packing import pack, unpack
from tauwatch.storage.samples.store import SampleStore
from tauwatch.storage.series import Series

INTEGERS = st.integers(-(2**63), 2**63 - 1)
TEXTS = st.text(st.characters(), max_size=30)
ROWS = st.tuples(INTEGERS, st.just(0), *[INTEGERS] * 3, st.floats(allow_nan=False), INTEGERS, TEXTS)


def bits(samples):
    return [(*row[:5], struct.pack("d", row[5]), *row[6:]) for row in samples.tolist()]


@settings(max_examples=40)
@given(st.lists(ROWS, min_size=1, max_size=6), st.sampled_from([1, 20]))
@example([(1, 0, 2, 3, 4, -0.0, 5, "a\0"), (1, 0, 2, 3, 4, 5e-324, 5, "\ud800\xff")], 20)
@example([(1, 0, 2, 3, 4, -0.0, 5, "")], 20)
@example([(1, 0, 2, 3, 4, -0.0, 5, "\0")], 1)
def test_every_column_comes_back_bit_for_bit(rows, copies):
    samples = np.array(rows * copies, ALL_COLUMNS)
    assert bits(unpack([pack(samples)] * 2, ALL_COLUMNS)) == bits(samples) * 2


def compare(store, kept, rng):
    """`kept` has a row of ALL_COLUMNS for each sample that should be there."""
    for series in (1, 2):
        own = sorted((row for row in kept if row[1] == series), key=lambda row: row[3])
        (a, b), most = sorted(rng.integers(-10, 410, 2).tolist()), int(rng.integers(1, 90))
        assert store.read(series, range(-9, 999), columns=ALL_COLUMNS).tolist() == own
        wanted = [row[2:7] for row in own if a <= row[3] < b][:most]
        assert store.read(series, range(a, b), most).tolist() == wanted
        assert store.last(series, most, b).tolist() == [r[2:7] for r in own if r[3] <= b][-most:]
        timed = sorted((row for row in own if 10 * a <= row[2] <= 10 * b), key=lambda row: row[2])
        assert store.by_time(series, 10 * a, 10 * b, most).tolist() == timed[:most]
        assert store.last_slot(series) == max([-(2**62), *(row[3] for row in own)])
        assert (store.count(series), store.count(series, (10 * a, 10 * b))) == (
            len(own),
            len(timed),
        )
        assert store.with_tags(series, [10 * a, 10 * b]).tolist() == [
            row for row in own if row[2] in (10 * a, 10 * b)
        ]
        assert store.latest_tag_ns(series) == max((row[2] for row in own), default=None)
        assert store.verify(series, BEFORE_ALL, 999) is None
    streamed, position = [], 0
    while position < store.newest_id():
        samples, position = store.since(position, 150)
        streamed += samples.tolist()
    assert streamed == sorted(kept)


@pytest.mark.parametrize("seed", range(6))
def test_it_behaves_as_a_list_through_appends_imports_drops_and_an_upgrade(seed):
    rng, kept = np.random.default_rng(seed), []
    small = {"BLOCK_SAMPLES": 20, "_FEWEST_SEALED": 10}
    with closing(sqlite3.connect(":memory:")) as db, patch.multiple(blocks, **small):
        db.executescript(schema._FORMAT_1 + schema._FORMAT_2 + schema._FORMAT_3)
        for series in (1, 2):
            old = [
                (100 * series + k, series, 10 * k, k, 0, k / 7, 0, "old")
                for k in range(0, seed % 2 * 90, 2)
            ]
            db.execute(
                "INSERT INTO series (channel, kind, tau0, stored) VALUES (?, 'phase', 1, ?)",
                ("c", len(old)),
            )
            db.executemany("INSERT INTO samples VALUES (?,?,?,?,?,?,?,?)", old)
            kept += old
        db.commit()
        schema.upgrade(db, 3)
        for _ in range(40):
            store, series, action = SampleStore(db), int(rng.integers(1, 3)), rng.random()
            own = {row[3]: row[2] for row in kept if row[1] == series}
            first = max(own, default=0) + 1 if action < 0.5 else int(rng.integers(400))
            slots = range(first, first + rng.choice([1, 1, 3, 12, 50]))
            if action < 0.7:  # some tags stray, and some of those fall on another's
                new = [
                    Sample(
                        10 * (int(rng.integers(400)) if rng.random() < 0.05 else k),
                        k,
                        1,
                        rng.normal(),
                        2,
                        f"r{k}",
                    )
                    for k in slots
                    if k not in own
                ]
                first_of_tag = {s.tag_ns: s for s in reversed(new) if s.tag_ns not in own.values()}
                stored = [s for s in new if first_of_tag.get(s.tag_ns) is s]
                kept += [(id_, series, *s) for id_, s in enumerate(stored, store.newest_id() + 1)]
                assert store.append({series: new}) == [len(stored)]
            elif action < 0.85:
                store.drop(series, np.array(slots))
                kept = [row for row in kept if row[1] != series or row[3] not in slots]
            elif store.has_plain_rows:
                store.seal(store.newest_plain_rows(30))
            compare(SampleStore(db), kept, rng)


def test_a_tail_of_single_samples_is_sealed_and_keeps_its_ids(journal):
    series = Series.current(journal, "c", PHASE)
    with journal.transaction() as db:
        for slot in range(1010):
            SampleStore(db).append({series.id: [Sample(slot, slot, 0, -0.0, 0, f"{slot}")]})
    assert journal.rows("SELECT samples FROM blocks ORDER BY last_slot") == [(1001,)] + [(1,)] * 9
    samples, _ = journal.samples(lambda store: store.since(0, AFTER_ALL))
    assert bits(samples) == bits(
        np.array([(k + 1, 1, k, k, 0, -0.0, 0, f"{k}") for k in range(1010)], ALL_COLUMNS)
    )


def test_noisy_text_with_jittering_tags_takes_under_20_bytes_a_sample(journal):
    rng, series = np.random.default_rng(0), Series.current(journal, "c", PHASE)
    append(series, [0.0])
    before, count = journal.value("PRAGMA page_count"), 50_000
    tags_ns = START_NS + np.arange(1, count + 1) * 10**9 + rng.integers(0, 8640, count)
    rows = zip(
        tags_ns.tolist(), range(1, count + 1), (1e-9 * rng.normal(size=count)).tolist(), strict=True
    )
    series.enqueue([Sample(tag_ns, slot, 0, x, 0, repr(x)) for tag_ns, slot, x in rows])
    series.flush()
    assert (journal.value("PRAGMA page_count") - before) * 4096 / count < 20


def test_after_a_stray_tag_in_the_future_commits_need_no_search(journal):
    series = Series.current(journal, "c", PHASE)
    with journal.transaction() as db:
        for slot, tag_ns in enumerate([10, 9000, 30]):
            SampleStore(db).append({series.id: [Sample(tag_ns, slot, 0, 1.0, 0, "1")]})
        with patch.object(blocks.Chain, "search", side_effect=AssertionError):
            assert SampleStore(db).append({series.id: [Sample(40, 3, 0, 1.0, 0, "1")]}) == [1]
        assert SampleStore(db).append({series.id: [Sample(9000, 4, 0, 2.0, 0, "2")]}) == [0]

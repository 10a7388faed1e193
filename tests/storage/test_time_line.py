import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support.journals import PHASE, frozen
from support.lab import START_NS
from support.strays import DAY, DECADES, ROLLOVER, Record
from tauwatch.model.mjd import AFTER_ALL, BEFORE_ALL
from tauwatch.model.samples import TAG_IN_DOUBT
from tauwatch.storage.journal import FILE_NAME, Journal
from tauwatch.storage.samples import blocks
from tauwatch.storage.series import Series

EVERY_SLOT = range(BEFORE_ALL, AFTER_ALL)
IN_1970 = -START_NS // 10**9
RECORDS = {
    "a garbled digit": Record().good(50).garbled(1, 10_000 * DAY).good(50),
    "garbled last": Record().good(50).garbled(3, DAY),
    "garbled back last": Record().good(50).garbled(1, -DAY),
    "garbled first": Record().garbled(2, 100 * DAY).good(50),
    "garbled back first": Record().leaping(1, -100 * DAY).good(50),
    "ahead and back at once": Record().good(9).garbled(1, DAY).garbled(2, ROLLOVER).good(9),
    "within a block": Record().good(15_500).garbled(2, -90).good(50).garbled(1, 9).good(9000),
    "a rollover": Record().good(20).leaping(12_000, ROLLOVER).good(5),
    "a rollover for good": Record().good(20).leaping(3000, ROLLOVER),
    "two runs ahead": Record().good(50).leaping(9, DAY).good(3).leaping(9, DAY).good(3),
    "a first boot in 1970": Record().garbled(200, IN_1970).good(50),
    "a first boot in the future": Record().leaping(200, DECADES).good(5),
    "a run in the future last": Record().good(50).leaping(5, DECADES),
    "a wrong date": Record().good(20).doubted(3000, 3 * DAY).gap(500).good(1),
    "a wrong date, behind": Record().good(20).doubted(3000, -600).gap(500).good(1),
    "a wrong date still": Record().good(20).doubted(3000, 300 * DAY),
    "ten years ahead": Record().good(20).slewed(14_000, 3650 * DAY).good(1),
    "late readings": Record().good(500).late(30, -400).good(5).late(4, -DAY),
}


def times_ns(series):
    return series.read(EVERY_SLOT)["tag_ns"].tolist()


@pytest.mark.parametrize("record", RECORDS.values(), ids=RECORDS)
def test_a_stray_is_seen_at_its_true_time_and_stays_stored_as_it_came(journal, record):
    series = record.store(Series.current(journal, "c", PHASE))
    assert times_ns(series) == record.times_ns
    assert list(series) == record.samples
    is_stray = [s.tag_ns != ns for s, ns in zip(record.samples, record.times_ns, strict=True)]
    assert (series.read(EVERY_SLOT)["flags"] & TAG_IN_DOUBT > 0).tolist() == is_stray
    assert series.corrections().length(series.slots_of()) == record.seconds[-1] + 1
    assert series.newest_time_in_channel() == record.times_ns[-1]


def test_a_stray_within_its_block_is_found_by_a_read_of_it_alone(journal):
    record = RECORDS["within a block"]
    series = record.store(Series.current(journal, "c", PHASE))
    assert series.tag_at(15_501) == record.times_ns[15_501]


def test_a_doubted_date_that_turns_out_right_is_believed(journal):
    record = Record().good(20).gap(100 * DAY).good(40)
    record.samples[20:] = [
        s._replace(slot=slot, segment=1, flags=TAG_IN_DOUBT * (slot < 50))
        for slot, s in enumerate(record.samples[20:], 20)
    ]
    series = record.store(Series.current(journal, "c", PHASE), 0, 50)
    assert series.tag_at(49) == START_NS + 49 * 10**9
    assert times_ns(record.store(series, 50)) == record.times_ns


def test_a_clock_that_is_set_back_for_good_costs_only_the_overlap(journal):
    record = Record().good(500).leaping(300, -100)
    found_ns = times_ns(record.store(Series.current(journal, "c", PHASE)))
    assert found_ns == sorted(set(found_ns))
    assert sum(s.tag_ns != ns for s, ns in zip(record.samples, found_ns, strict=True)) <= 101


def test_a_journal_of_the_release_is_read_in_the_same_way(tmp_path):
    record = Record().good(1999).garbled(1, -20).good(2500).leaping(9, ROLLOVER).good(2500)
    with closing(sqlite3.connect(frozen(tmp_path, 3) / FILE_NAME)) as db, db:
        query = "INSERT INTO series (channel, kind, tau0) VALUES ('c', 'phase', 1)"
        id_ = db.execute(query).lastrowid
        db.executemany(f"INSERT INTO samples VALUES (NULL, {id_}, ?,?,?,?,?,?)", record.samples)
    with Journal(tmp_path, "reader") as journal:
        assert times_ns(Series.all_of(journal, "c")[-1]) == record.times_ns


def test_a_sound_record_is_not_read_through(journal, monkeypatch):
    series = Record().good(8000).gap(5000).good(8000).store(Series.current(journal, "c", PHASE))
    unpacked, unpack = [], blocks.samples_in
    monkeypatch.setattr(blocks, "samples_in", lambda b, *c: unpacked.extend(b) or unpack(b, *c))
    assert series.corrections() == ((), ())
    assert len({block.last_slot for block in unpacked}) <= 5  # of 16: those at its two ends


OFFSETS = st.sampled_from([ROLLOVER, IN_1970, -30 * DAY, -DAY, -900, 900, DAY, 700 * DAY, DECADES])
EXCURSIONS = st.tuples(
    st.sampled_from(["garbled", "doubted", "leaping", "late"]), st.integers(1, 40), OFFSETS
)
STRETCHES = st.tuples(st.integers(1, 30), st.sampled_from([0, 0, 3, 200]), st.integers(1, 30))


@settings(max_examples=12, deadline=None, derandomize=True, database=None)
@given(st.lists(st.tuples(EXCURSIONS, STRETCHES), max_size=4), st.booleans(), st.data())
def test_times_and_spans_agree_with_a_list_of_the_true_times(parts, is_live, data):
    record = Record().good(2)
    for (kind, count, off), (before, gap, after) in parts:
        getattr(record, kind)(count, off).good(before).gap(gap).good(after)
    with (
        tempfile.TemporaryDirectory() as folder,
        Journal(Path(folder)) as journal,
        pytest.MonkeyPatch.context() as patch,
    ):
        patch.setattr(blocks, "BLOCK_SAMPLES", 8)
        patch.setattr(blocks, "_FEWEST_SEALED", 4)
        patch.setattr("tauwatch.storage.time_line._MOST_READ_THROUGH", 10)
        patch.setattr("tauwatch.storage.time_line._PROBE", 4)
        patch.setattr("tauwatch.storage.time_line._PIECES_REVIEWED", 3)
        series, step = Series.current(journal, "c", PHASE), 17 if is_live else 1000
        for start in range(0, len(record.samples), step):
            found_ns = times_ns(record.store(series, start, start + step))
            assert found_ns == sorted(set(found_ns))
        assert times_ns(series) == record.times_ns
        edges = st.sampled_from([*record.times_ns, *(s.tag_ns for s in record.samples)])
        for _ in range(4):
            start_ns, end_ns = sorted(
                data.draw(edges) + data.draw(st.integers(-1, 1)) for _ in "ab"
            )
            pairs = zip(record.samples, record.times_ns, strict=True)
            slots = [s.slot for s, ns in pairs if start_ns <= ns <= end_ns]
            wanted = range(slots[0], slots[-1] + 1) if slots else range(0)
            assert series.slots_of(start_ns, end_ns) == wanted

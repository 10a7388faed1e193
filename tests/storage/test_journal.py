import sqlite3
from contextlib import closing

import numpy as np
import pytest

from support.journals import frozen
from support.lab import START_NS, append, store
from tauwatch.alerts.alert_log import AlertLog
from tauwatch.integrations.influxdb.unsent_ranges import UnsentRanges
from tauwatch.model.errors import TauwatchError
from tauwatch.model.measurement import Measurement
from tauwatch.model.samples import Sample
from tauwatch.storage.cursor import Cursor
from tauwatch.storage.journal import FILE_NAME, FORMAT_VERSION, Journal
from tauwatch.storage.series import Series

PHASE = Measurement("phase", 1.0)


def run_sql(folder, script):
    with closing(sqlite3.connect(folder / FILE_NAME)) as connection:
        connection.executescript(script)


def test_values_come_back_bit_for_bit(journal):
    values = np.array([-0.0, 0.0, 1.0, 5e-324, 2.76845904000198e-7])
    series = Series.current(journal, "c", PHASE)
    append(series, values)
    assert series.after(-1, 9)["value"].tobytes() == values.tobytes()


def test_a_batch_is_stored_whole_or_not_at_all(journal):
    series = Series.current(journal, "c", PHASE)
    with pytest.raises(TauwatchError):
        store(series, [Sample(1, 0, 0, 1.0, 0, "1"), Sample(2, 0, 0, 1.0, 0, "1")])
    assert (series.stored, list(series)) == (0, [])


def test_a_change_of_measurement_begins_a_series_once_it_has_samples(journal):
    append(Series.current(journal, "c", PHASE), [1, 2])
    changed = Series.current(journal, "c", Measurement("phase", 10.0))
    assert (list(changed), changed.stored, changed.last_in_channel().value) == ([], 2, 2)
    assert len(list(Series.current(journal, "c", PHASE))) == 2


def test_there_is_one_writer_and_readers_beside_it(journal):
    append(Series.current(journal, "c", PHASE), [1])
    with pytest.raises(TauwatchError, match="another tauwatch is running"):
        Journal(journal.path.parent)
    with Journal(journal.path.parent, "reader") as reader:
        assert Series.all_of(reader, "c")[0].stored == 1


@pytest.mark.parametrize(
    ("script", "message"),
    [
        ("PRAGMA user_version = 99", "has format 99"),
        ("PRAGMA application_id = 7", "not a tauwatch journal"),
    ],
)
def test_a_file_that_is_not_ours_is_refused_untouched(tmp_path, script, message):
    with Journal(tmp_path):
        pass
    run_sql(tmp_path, script)
    before = (tmp_path / FILE_NAME).read_bytes()
    with pytest.raises(TauwatchError, match=message):
        Journal(tmp_path)
    assert (tmp_path / FILE_NAME).read_bytes() == before


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_journal_of_each_format_opens_whole(tmp_path, version):
    frozen(tmp_path, version)
    with Journal(tmp_path, "reader") as reader:
        assert reader.recall("node") == ("a1" if version >= 3 else None)
        assert [len(list(series)) for series in Series.all_of(reader, "ocxo")] == [2]
    with Journal(tmp_path) as journal:
        series = Series.current(journal, "ocxo", Measurement("frequency", 2.0, 1.0, 10e6))
        assert list(series) == [
            Sample(START_NS, 0, 0, 1.25e-8, 0, "10000000.125"),
            Sample(START_NS + 6 * 10**9, 3, 1, 2.5e-8, 2, "10000000.25"),
        ]
        assert (series.stored, series.judged_slot(), series.outlier_slots(-1)) == (2, 3, [3])
        assert AlertLog(journal).firing("stale", "ocxo").summary == "silent"
        name = "influxdb http://127.0.0.1:8086 clocks samples"
        assert Cursor(journal, name).position == 2
        assert [one[1:] for one in UnsentRanges(journal, name).all()] == [
            (0, 2, "400 partial write")
        ]


def test_a_worker_that_outlasts_the_journal_can_read_but_not_write(tmp_path):
    with Journal(tmp_path) as journal:
        journal.remember("a", 1)
    assert journal.recall("a") == 1
    with pytest.raises(TauwatchError, match="closed"):
        journal.remember("a", 2)


def test_nothing_counts_as_stored_in_a_file_that_was_deleted(journal):
    series = Series.current(journal, "c", PHASE)
    journal.path.unlink()
    with pytest.raises(TauwatchError, match="has been moved or replaced"):
        append(series, [1])
    assert (series.stored, len(series.pending)) == (0, 1)


def test_refusals_merge_and_split(journal):
    unsent_ranges = UnsentRanges(journal, "store")
    for refusal in [(5, 10, "a"), (10, 20, "b"), (25, 30, "c")]:
        unsent_ranges.add_refused(*refusal)
    first, second = unsent_ranges.all()
    unsent_ranges.mark_sent(first.id, 10, 15)
    unsent_ranges.mark_sent(second.id, 25, 30)
    assert [one[1:] for one in unsent_ranges.all()] == [(5, 10, "b"), (15, 20, "b")]


def test_the_blocks_of_format_4_stay_readable(tmp_path):
    with Journal(frozen(tmp_path, 4), "reader") as journal:
        samples = list(Series.all_of(journal, "gps")[0])
    values = [-0.0 if k == 4 else k * 1e-9 for k in range(70)]
    expected = [
        Sample(START_NS + k * 10**9 + k * k * 7 % 251, k, k // 10, x, 0, f"{k}.0 ns")
        for k, x in enumerate(values)
    ]
    assert repr(samples) == repr(
        [*expected, Sample(START_NS + 70 * 10**9, 70, 7, 2e-8, 1, "20.0 ns")]
    )

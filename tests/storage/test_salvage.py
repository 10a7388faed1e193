import os
import shutil
import sqlite3
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support.journals import (
    LOG_NAME,
    PAGE,
    PHASE,
    as_after_a_kill,
    contents,
    fill,
    pages_of,
    set_aside,
    spoil,
    spoil_page,
    tables,
)
from support.lab import START_NS, append, make_config
from support.servers import tagged_lines, wait_until
from tauwatch.alerts.episodes import Episodes
from tauwatch.model.errors import TauwatchError
from tauwatch.model.samples import Sample
from tauwatch.service.lab import Lab
from tauwatch.service.status import status_of
from tauwatch.storage import journal as journal_module
from tauwatch.storage.cursor import Cursor
from tauwatch.storage.journal import FILE_NAME, FORMAT_VERSION, Journal
from tauwatch.storage.repair.patrol import Patrol
from tauwatch.storage.repair.salvage import SHAPES
from tauwatch.storage.series import Series, store_held

FRAME = PAGE + 24


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    """`closed` has all in its file; `killed` has all in its log, and `earlier` a part."""
    root = tmp_path_factory.mktemp("originals")
    with Journal(root / "closed") as journal:
        fill(journal, 1)
        as_after_a_kill(root / "closed", root / "earlier")
    shutil.rmtree(root / "closed")
    with Journal(root / "closed") as journal:
        fill(journal)
        as_after_a_kill(root / "closed", root / "killed")
    return root


@pytest.fixture(scope="module")
def whole(originals):
    return tables(originals / "closed")


@pytest.fixture
def folder(originals, tmp_path):
    return shutil.copytree(originals / "closed", tmp_path / "data")


@pytest.fixture
def killed(originals, tmp_path):
    return shutil.copytree(originals / "killed", tmp_path / "killed")


def salvaged(folder):
    """After a start and a round of the patrol, which set the files aside as they were."""
    before = contents(folder)
    with Journal(folder) as journal:
        patrol = Patrol(journal)
        for _ in range(8):
            with suppress(TauwatchError):
                patrol.step()
        Episodes(journal)
    (aside,) = set_aside(folder)
    assert contents(aside).items() >= before.items()
    return tables(folder)


def next_id(folder):
    with Journal(folder) as journal:
        append(Series.current(journal, "a", PHASE), [1.0])
        return journal.value("SELECT max(id) FROM samples")


def test_every_table_has_a_shape(whole):
    assert set(whole) == {*SHAPES, "sqlite_sequence"}


def test_a_bad_page_costs_its_own_rows_and_the_log_counts_them(folder, whole, caplog):
    leaves = pages_of(folder, "samples")
    spoil_page(folder, leaves[2][0])
    first, count = leaves[0][1] + leaves[1][1], leaves[2][1]
    found = salvaged(folder)
    assert found["samples"] == whole["samples"][:first] + whole["samples"][first + count :]
    assert [row[6] for row in found["series"]] == [3000 - count, 3000]
    for table in set(whole) - {"samples", "series"}:
        assert found[table] == whole[table]
    assert f"salvaged {6000 - count} samples, 3 alerts" in caplog.text
    assert f"not salvaged: {count} samples of a\n" in caplog.text


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("samples", "internal"),
        ("samples_by_slot", "leaf"),
        ("samples_by_tag", "internal"),
        *((table, "leaf") for table in ("series", "cursors", "states", "refused")),
        ("sqlite_sequence", "leaf"),
    ],
)
def test_nothing_is_lost_with_a_branch_an_index_or_a_small_table(folder, whole, name, kind):
    spoil_page(folder, pages_of(folder, name, kind)[0][0])
    assert salvaged(folder) == whole


def test_an_index_that_is_only_out_of_date_is_found(folder, whole):
    (first, _), (second, _), *_ = pages_of(folder, "samples_by_tag")
    data = bytearray((folder / FILE_NAME).read_bytes())
    data[(second - 1) * PAGE : second * PAGE] = data[(first - 1) * PAGE : first * PAGE]
    (folder / FILE_NAME).write_bytes(data)
    assert salvaged(folder) == whole


@pytest.mark.parametrize(
    ("name", "kind", "blank"),
    [("samples", "leaf", False), ("entries", "overflow", True), ("outliers", "leaf", True)],
)
def test_one_bad_sector_is_found_where_sqlite_reports_nothing(folder, whole, name, kind, blank):
    spoil(folder / FILE_NAME, pages_of(folder, name, kind)[0][0] * PAGE - 512, 512, blank)
    assert set(salvaged(folder)["samples"]) <= set(whole["samples"])


def test_without_its_first_pages_the_verdicts_are_made_again(folder, whole):
    spoil(folder / FILE_NAME, 0, 3 * PAGE)
    found = salvaged(folder)
    assert [(row[1], row[6], row[7]) for row in found["series"]] == [
        ("a", 3000, None),
        ("b", 3000, None),
    ]
    assert found | {"series": None} == whole | {"series": None, "outliers": []}


@pytest.mark.parametrize("size", [0, 50, 60 * PAGE + 1000])
def test_a_file_that_is_cut_short_never_gives_an_id_twice(folder, whole, size):
    lost = [cells for page, cells in pages_of(folder, "samples") if page * PAGE > size]
    os.truncate(folder / FILE_NAME, size)
    found = salvaged(folder)
    assert found["samples"] == whole["samples"][: 6000 - sum(lost)]
    assert found["cursors"] == whole["cursors"]
    assert next_id(folder) == 6001


def test_garbage_with_nothing_beside_it_is_set_aside(tmp_path):
    (tmp_path / FILE_NAME).write_text("not a database\n" * 999)
    assert salvaged(tmp_path)["samples"] == []


def test_the_end_of_an_alert_goes_with_its_start(folder, whole):
    spoil_page(folder, pages_of(folder, "entries", "overflow")[1][0])
    assert salvaged(folder)["entries"] == whole["entries"][2:]


def test_deleted_rows_stay_deleted(folder, whole):
    with closing(sqlite3.connect(folder / FILE_NAME)) as db:
        db.executescript("PRAGMA secure_delete = OFF; DELETE FROM samples WHERE id <= 3000")
    spoil_page(folder, pages_of(folder, "samples_by_slot")[0][0])
    assert salvaged(folder)["samples"] == whole["samples"][3000:]


@settings(max_examples=12)
@given(st.integers(0, 2**32), st.sampled_from([1, 3, 8, 40]), st.booleans())
def test_wherever_sectors_go_bad_no_sample_is_changed(
    originals, whole, tmp_path_factory, place, sectors, blank
):
    folder = shutil.copytree(originals / "closed", tmp_path_factory.mktemp("any") / "data")
    path = folder / FILE_NAME
    spoil(path, place * 512 % path.stat().st_size, sectors * 512, blank)
    (folder / "salvage-wanted").touch()
    found = salvaged(folder)["samples"]
    assert set(found) <= set(whole["samples"])
    assert len(found) >= 6000 - 100 * (sectors // 8 + 2)


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_each_format_is_salvaged_as_it_would_be_upgraded(tmp_path, version):
    for name in ("sound", "damaged"):
        (tmp_path / name).mkdir()
        with closing(sqlite3.connect(tmp_path / name / FILE_NAME)) as db:
            db.executescript(Path(__file__).with_name(f"format-{version}.sql").read_text())
    spoil(tmp_path / "damaged" / FILE_NAME, 0, 100)
    for name in ("sound", "damaged"):
        with Journal(tmp_path / name):
            pass
    ignored = {"sqlite_sequence": None}
    assert tables(tmp_path / "damaged") | ignored == tables(tmp_path / "sound") | ignored


@pytest.mark.parametrize("spoiled", [(20 * PAGE, PAGE), (0, 100)])
def test_a_newer_format_is_refused_untouched_even_if_damaged(folder, spoiled):
    with closing(sqlite3.connect(folder / FILE_NAME)) as db:
        db.execute("PRAGMA user_version = 99")
    vitals = folder / f"{FILE_NAME}-vitals"
    vitals.write_text(vitals.read_text().replace(f'"format": {FORMAT_VERSION}', '"format": 99'))
    spoil(folder / FILE_NAME, *spoiled)
    os.truncate(folder / FILE_NAME, 30 * PAGE)
    before = contents(folder)
    with pytest.raises(TauwatchError, match="has format 99"):
        Journal(folder)
    assert (contents(folder), set_aside(folder)) == (before, [])


@pytest.mark.parametrize("cut", [0, 1, 2000, 3 * FRAME])
def test_a_log_that_a_crash_left_is_no_damage(killed, whole, cut):
    os.truncate(killed / LOG_NAME, (killed / LOG_NAME).stat().st_size - cut)
    with Journal(killed):
        pass
    assert (tables(killed)["samples"], set_aside(killed)) == (whole["samples"], [])


def test_a_log_with_a_bad_header_loses_nothing(killed, whole):
    spoil(killed / LOG_NAME, 0, 32)
    assert salvaged(killed) == whole


def test_the_frames_after_a_bad_one_are_salvaged(killed, whole):
    spoil(killed / LOG_NAME, 32 + 60 * FRAME + 100, 1)
    found = salvaged(killed)["samples"]
    assert set(found) <= set(whole["samples"])
    assert (len(found) > 5900, found[-1]) == (True, whole["samples"][-1])


def test_a_stale_log_is_not_applied(originals, folder, whole):
    shutil.copy(originals / "earlier" / LOG_NAME, folder)
    assert salvaged(folder) == whole


def test_a_log_without_its_file_is_salvaged(killed, whole):
    (killed / FILE_NAME).unlink()
    assert salvaged(killed)["samples"] == whole["samples"]


def test_a_crash_at_any_step_of_setting_aside_loses_nothing(killed, whole, tmp_path, monkeypatch):
    spoil(killed / LOG_NAME, 0, 32)
    real_sync, crashes = os.fsync, 0
    while True:
        syncs, crashed = iter(range(99)), tmp_path / f"crash-{crashes}"
        folder = shutil.copytree(killed, tmp_path / f"trial-{crashes}")

        def sync(descriptor, syncs=syncs, folder=folder, crashed=crashed, at=crashes):
            if next(syncs) == at:
                shutil.copytree(folder, crashed)
            real_sync(descriptor)

        with monkeypatch.context() as patch:
            patch.setattr(os, "fsync", sync)
            with Journal(folder):
                pass
        if not crashed.exists():
            break
        with suppress(TauwatchError), Journal(crashed, "guest"):
            pass  # it must not begin a journal where the old one was
        with Journal(crashed):
            pass
        assert tables(crashed) == whole
        assert [contents(aside) for aside in set_aside(crashed)] == [contents(killed)]
        crashes += 1
    assert crashes >= 6


def test_other_commands_leave_the_salvage_to_the_service(folder, whole):
    spoil_page(folder, pages_of(folder, "samples_by_slot")[0][0])
    before = contents(folder)
    with Journal(folder, "guest") as guest:
        refusal = pytest.raises(TauwatchError, match=r"is damaged .*`tauwatch run` will salvage")
        with Journal(folder, "reader") as reader, refusal:
            list(Series.all_of(reader, "a")[0])
        with pytest.raises(TauwatchError, match="is damaged"):
            guest.remember("lost", 1)
    assert contents(folder) == before
    with Journal(folder):
        pass
    assert tables(folder) == whole


def test_workers_neither_wait_for_a_salvage_nor_lose_what_they_hold(folder, whole, monkeypatch):
    may_go_on, real_salvage = threading.Event(), journal_module.salvage
    monkeypatch.setattr(journal_module, "salvage", lambda *a: (may_go_on.wait(), real_salvage(*a)))
    with Journal(folder) as journal, ThreadPoolExecutor(1) as worker:
        series, cursor = Series.current(journal, "a", PHASE), Cursor(journal, "store samples")
        spoil(folder / FILE_NAME, 0, (folder / FILE_NAME).stat().st_size)
        series.hold([held := Sample(START_NS + 3000 * 10**9, 3000, 0, 1.5, 0, "1.5")])
        for _ in range(2):
            assert "being salvaged" in str(worker.submit(store_held, [series]).exception())
        may_go_on.set()
        wait_until(lambda: not worker.submit(store_held, [series]).exception())
        assert list(series) == [held]
        assert journal.value("SELECT id FROM samples") > cursor.position == 6000
    assert len(set_aside(folder)) == 1


def test_a_running_lab_goes_on_and_says_so(tmp_path, feed, receiver):
    hook = f'[[hooks]]\ntype = "webhook"\nurl = "{receiver.url}"'
    config = make_config(tmp_path, resource=feed.resource, rest=hook)
    folder = config.service.data_dir
    with Journal(folder) as journal:
        fill(journal)
    ((root, _),) = pages_of(folder, "samples_by_tag", "internal")
    with Journal(folder) as journal, Lab(config, journal) as lab:
        feed.send(tagged_lines(range(100)))
        wait_until(lambda: lab.series["cs1"].stored == 100)
        with journal.turn:
            journal._writer.execute("PRAGMA wal_checkpoint(TRUNCATE)")
            journal._writer.execute("PRAGMA shrink_memory")
            spoil_page(folder, root)
        feed.send(tagged_lines(range(100, 200), 100))
        wait_until(lambda: lab.monitors["cs1"].stability("1h").samples == 200)
        assert [sample.value for sample in lab.series["cs1"]] == list(range(200))
        wait_until(lambda: any("set aside" in alert["summary"] for alert in receiver.alerts))
        wait_until(lambda: status_of(lab).journal.state == "damaged")
        assert status_of(lab).channels["cs1"].stored == 200
    assert len(tables(folder)["samples"]) == 6200

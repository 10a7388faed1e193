"""Faults of the service itself: its folder, its journal, its plot cache and its workers."""

import sqlite3
import threading
from contextlib import closing

import numpy as np
import pytest

from support.lab import START_NS, append, make_config
from tauwatch.model.mjd import mjd_of
from tauwatch.model.samples import Sample
from tauwatch.service.api.routes.metrics import metrics
from tauwatch.service.runtime.lab import Lab
from tauwatch.service.runtime.status import status_of
from tauwatch.service.runtime.worker import Worker
from tauwatch.storage.folder import JournalBusy, JournalError, naming_failures
from tauwatch.storage.journal import Journal
from tauwatch.storage.plot_cache import PlotCache

PHASE = 'kind = "phase"\ntau0 = 1\n'


def noise(count, seed=0):
    return 1e-11 * np.random.default_rng(seed).normal(size=count)


def step(lab, *names):
    """One step of each of these workers, whose errors are noted as in their threads."""
    for name in names:
        lab.workers[name].attempt(lab.workers[name].task.step)


@pytest.mark.parametrize("can_read", [True, False])
def test_a_renamed_data_folder_is_an_alert_at_the_hooks_though_no_sample_waits(
    tmp_path, journal, clock, receiver, can_read
):
    config = make_config(tmp_path, rest=f'[[hooks]]\ntype = "webhook"\nurl = "{receiver.url}"')
    lab = Lab(config, journal, clock=clock)
    journal.path.parent.rename(tmp_path / "elsewhere")
    if not can_read:  # a new connection finds no file
        journal._files[-1]._close_readers()
    for clock.seconds in range(8):
        step(lab, "journal", "supervisor", "hooks[0]")
    assert [(a["rule"], a["state"]) for a in receiver.alerts] == [("journal", "firing")]
    assert status_of(lab).journal.state == "fault"
    assert b'tauwatch_store_up{store="journal"} 0.0' in metrics(lab).body
    lab.__exit__()


@pytest.mark.parametrize(("is_busy", "alert_at_s"), [(False, 5), (True, 300)])
def test_only_a_busy_journal_gets_five_minutes_whatever_its_folder_is_called(
    tmp_path, clock, is_busy, alert_at_s
):
    with (
        Journal(tmp_path / "phase-locked") as journal,
        closing(sqlite3.connect(journal.path)) as other,
    ):
        lab = Lab(make_config(tmp_path), journal, clock=clock)
        lab.series["cs1"].enqueue([Sample(START_NS, 0, 0, 0.0, 0, "0")])
        if is_busy:
            journal._writer.execute("PRAGMA busy_timeout = 0")
            other.execute("BEGIN IMMEDIATE")
        else:
            journal._writer.execute("PRAGMA query_only = ON")
        for clock.seconds in (0, alert_at_s - 1, alert_at_s):
            assert not lab.alert_log.firing("journal", "journal")
            step(lab, "journal", "supervisor")
        assert lab.alert_log.firing("journal", "journal")


def test_the_words_of_an_error_do_not_decide_its_type(tmp_path):
    with pytest.raises(JournalError) as raised, naming_failures(tmp_path):
        raise OSError("database is locked")
    assert not isinstance(raised.value, JournalBusy)


def test_after_a_failed_write_the_plot_cache_is_bounded_and_returns_to_disk(
    tmp_path, clock, monkeypatch
):
    monkeypatch.setattr("tauwatch.storage.plot_cache._MOST_PAGES_IN_MEMORY", 25)  # 100 kB
    with closing(PlotCache(tmp_path, clock)) as cache:
        cache._db.execute("PRAGMA query_only = ON")
        for chunk in range(95):
            cache.put(1, chunk, "", {"phase": bytes(10_000)})
        in_memory = cache.get(1, range(100), "phase")
        assert 0 < len(in_memory) <= 10
        clock.seconds = 60
        for chunk in range(100, 200):
            cache.put(1, chunk, "", {"phase": bytes(10_000)})
    with closing(PlotCache(tmp_path)) as reopened:
        assert len(reopened.get(1, range(200), "phase")) == len(in_memory) + 100


def test_retention_during_a_backlog_leaves_the_results_whole(tmp_path, journal, clock):
    channel, keep = f'{PHASE}windows = ["1h"]', '[retention]\nkeep = "100s"'
    clock.seconds = 10**6
    lab = Lab(make_config(tmp_path, channel=channel, rest=keep), journal, clock=clock)
    monitor = lab.monitors["cs1"]
    append(monitor.series, noise(20_000))
    for _ in range(4):  # half a window each
        monitor.step()
    while lab.workers["retention"].task.step() < 60:
        pass
    assert monitor.series.slots_of().start > 3600
    result = monitor.stability("1h")
    assert result.samples == 3600
    assert result.start_mjd == mjd_of(START_NS + 3600 * 10**9)


def test_a_worker_that_was_told_to_stop_has_not_failed():
    class Stopper:
        def step(self):
            worker.stopping.set()
            return 0

        def close(self):
            pass

    worker = Worker("journal", Stopper(), threading.Event())
    worker.start()
    worker.join(60)
    assert worker.failure(120) is None

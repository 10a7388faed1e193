from contextlib import ExitStack, closing

import numpy as np
import pytest

from support.journals import PHASE, frozen
from support.lab import START_NS, append, make_config, store
from tauwatch.acquisition.host_clock import confirm_host_clock
from tauwatch.integrations.influxdb.unsent_ranges import UnsentRanges
from tauwatch.model.errors import TauwatchError
from tauwatch.model.samples import IMPORTED, Sample
from tauwatch.service.api import plot_points as outlines_module
from tauwatch.service.api.plot_points import PlotPoints
from tauwatch.service.channels.rolling_results import RollingResults
from tauwatch.service.runtime.lab import Lab
from tauwatch.storage.cursor import Cursor
from tauwatch.storage.journal import Journal
from tauwatch.storage.plot_cache import PlotCache
from tauwatch.storage.retention import NEWEST_KEPT, Retention
from tauwatch.storage.series import Series

INFLUXDB = '[influxdb]\nurl = "http://127.0.0.1:1/"\ndatabase = "d"\n'
MQTT = '[mqtt]\nurl = "mqtt://127.0.0.1:1"\n'
INFLUX_CURSOR = "influxdb http://127.0.0.1:1 d samples"
YEAR_S = 365 * 86400
COUNT = 8000  # samples, a second apart, so that slot k has the id k + 1


class Bench:
    """A lab whose workers are stepped by hand, `age_s` after its first sample."""

    def __init__(self, folder, journal, clock, rest="", keep="1000s", window="100s", age_s=COUNT):
        channel = f'kind = "phase"\ntau0 = 1\nwindows = ["{window}"]'
        rest += f'[retention]\nkeep = "{keep}"' if keep else ""
        clock.seconds = age_s
        self.lab = Lab(make_config(folder, channel=channel, rest=rest), journal, clock=clock)
        self.series, self.monitor = self.lab.series["cs1"], self.lab.monitors["cs1"]
        x = 1e-11 * np.random.default_rng(0).normal(size=COUNT).cumsum()
        x[[500, COUNT - 50]] += 1e-6
        append(self.series, x)
        with journal.transaction() as db:
            self.series.add_verdicts(db, COUNT - 1, [500, COUNT - 50], [])

    def kept(self):
        run_round(*self.lab.pool.tasks(Retention).values())
        return [sample.slot for sample in self.series]


def run_round(retention):
    steps = 1
    while retention.step() < 1:
        steps += 1
    return steps


@pytest.fixture
def bench(tmp_path, journal, clock):
    with ExitStack() as labs:

        def make(*rest, **keys):
            made = Bench(tmp_path, journal, clock, *rest, **keys)
            labs.push(made.lab)
            return made

        yield make


def test_it_is_opt_in(bench):
    assert bench(keep=None).lab.pool.tasks(Retention) == {}


@pytest.mark.parametrize("keep", ["400", '"400"'])
def test_a_number_without_a_unit_is_not_taken_for_seconds(tmp_path, keep):
    with pytest.raises(TauwatchError, match=r"retention\.keep.*400d"):
        make_config(tmp_path, rest=f"[retention]\nkeep = {keep}")


def test_old_samples_go_with_their_verdicts_and_no_result_changes(bench):
    one = bench(keep="1h")

    def results():
        tracker = RollingResults(one.series, one.monitor.settings, {})
        while tracker.advance(COUNT):
            pass
        return tracker.stability("100s")

    before = results()
    assert one.kept() == list(range(COUNT - 3600, COUNT))
    assert one.series.stored == Series.all_of(one.lab.journal, "cs1")[0].stored == 3600
    assert (one.series.outlier_slots(-1), one.series.revision()) == ([COUNT - 50], 0)
    assert (results(), before.outliers) == (before, 1)


def test_the_longest_window_stays_however_old(bench):
    assert bench(window="1h", age_s=1e8).kept()[0] == COUNT - 3600 - NEWEST_KEPT


def test_samples_that_wait_for_their_verdicts_stay(bench, journal):
    one = bench()
    with journal.transaction() as db:
        db.execute("UPDATE series SET judged_slot = 2999")
    assert one.kept()[0] == 3000 - NEWEST_KEPT


def test_a_leap_of_the_hosts_clock_ages_nothing(bench, clock):
    one = bench(keep="400d")
    clock.utc_step_s = 1e9
    assert len(one.kept()) == COUNT


def restarted(tmp_path, journal, clock, keep):
    """Return a lab that has just started, and a function that runs it and counts its samples."""
    channel = 'kind = "phase"\ntau0 = 1\nwindows = ["100s"]'
    config = make_config(tmp_path, channel=channel, rest=f'[retention]\nkeep = "{keep}"')
    lab = Lab(config, journal, clock=clock)

    def kept(after_s=0):
        for step_s in (0, after_s, 6):  # an alert resolves five seconds after its cause
            clock.seconds += step_s
            lab.supervisor.step()
        run_round(*lab.pool.tasks(Retention).values())
        return lab.series["cs1"].count_in_channel(), bool(lab.alert_log.firing(*["host-clock"] * 2))

    return kept


@pytest.mark.parametrize("has_run", [False, True], ids=["an older journal", "one of today"])
@pytest.mark.parametrize("keep", ["400d", "3h"])
def test_a_start_ten_years_ahead_deletes_nothing(bench, tmp_path, journal, clock, has_run, keep):
    one = bench(keep=None)
    if has_run:
        one.lab.supervisor.step()
    clock.utc_step_s = 10 * YEAR_S
    assert restarted(tmp_path, journal, clock, keep)() == (COUNT, True)
    kept = restarted(tmp_path, journal, clock, keep)
    assert kept() == (COUNT, True)
    clock.utc_step_s = 0
    assert kept() == (COUNT, False)


def test_a_wrong_date_that_nobody_corrects_deletes_nothing_either(bench, tmp_path, journal, clock):
    bench(keep=None).lab.supervisor.step()
    clock.utc_step_s = 10 * YEAR_S
    kept = restarted(tmp_path, journal, clock, "400d")
    assert kept(after_s=86000) == (COUNT, True)
    assert kept(after_s=30 * 86400) == (COUNT, False)
    assert restarted(tmp_path, journal, clock, "400d")()[0] == COUNT


def test_a_date_that_is_three_days_wrong_deletes_nothing(bench, tmp_path, journal, clock):
    bench(keep=None).lab.supervisor.step()
    clock.utc_step_s = 3 * 86400
    assert restarted(tmp_path, journal, clock, "3h")() == (COUNT, False)


def test_it_resumes_when_ntp_sets_a_clock_that_started_in_1970(bench, tmp_path, journal, clock):
    bench(keep=None).lab.supervisor.step()
    clock.utc_step_s = -START_NS / 1e9
    kept = restarted(tmp_path, journal, clock, "1h")
    assert kept() == (COUNT, True)
    clock.utc_step_s = 0
    assert kept() == (3600 - 12, False)


@pytest.mark.parametrize("is_running", [False, True])
def test_a_lab_that_was_off_for_months_goes_on_at_a_persons_word(
    bench, tmp_path, journal, clock, is_running
):
    bench(keep=None).lab.supervisor.step()
    clock.seconds += YEAR_S / 2
    if is_running:
        kept = restarted(tmp_path, journal, clock, "30d")
        assert kept() == (COUNT, True)
    confirm_host_clock(journal, clock().utc_ns)
    if not is_running:
        kept = restarted(tmp_path, journal, clock, "30d")
    assert kept() == (100 + NEWEST_KEPT, False)


def test_a_young_sample_with_an_old_tag_stays(journal, clock):
    append(series := Series.current(journal, "c", PHASE), range(3000))
    store(series, [Sample(5, 3000, 0, 1.0, 0, "")])
    append(series, range(3000))
    run_round(Retention(journal, 1000, [], dict, lambda: START_NS + 2000 * 10**9))
    assert [sample.slot for sample in series] == list(range(1000, 6001))


def test_it_waits_for_each_store_and_for_what_was_refused(bench, journal):
    one = bench(INFLUXDB + MQTT, keep="2000s")
    Cursor(journal, former := "influxdb http://127.0.0.1:2 a former one samples").advance(9)
    UnsentRanges(journal, former).add_refused(0, 9, "refused")
    influx, mqtt = Cursor(journal, INFLUX_CURSOR), Cursor(journal, "mqtt samples")
    assert journal.value("SELECT count(*) FROM cursors WHERE name LIKE '% samples'") == 3
    mqtt.advance(4000)
    assert len(one.kept()) == COUNT
    (unsent_ranges := UnsentRanges(journal, INFLUX_CURSOR)).add_refused(100, 200, "refused")
    influx.advance(3000)
    assert one.kept() == [*range(100, 200), *range(3000, COUNT)]
    influx.advance(COUNT)
    unsent_ranges.mark_sent(unsent_ranges.all()[0].id, 100, 200)
    assert one.kept() == list(range(4000, COUNT))


def test_a_plot_shows_no_sample_that_went_from_among_others(bench, journal, tmp_path, monkeypatch):
    for name, value in [("CHUNK", 512), ("_WIDTHS", (4, 512))]:
        monkeypatch.setattr(outlines_module, name, value)
    one = bench(INFLUXDB, keep="2000s")
    UnsentRanges(journal, INFLUX_CURSOR).add_refused(0, 100, "refused")
    Cursor(journal, INFLUX_CURSOR).advance(COUNT)
    with closing(PlotCache(tmp_path)) as cache:
        outlines = PlotPoints(cache, list)

        def plotted():
            tags_ns = outlines.points(one.series, range(COUNT), "phase")[0]["tag_ns"]
            return set(((tags_ns - START_NS) // 10**9).tolist())

        assert plotted() & set(range(1000, 5000))
        assert set(one.kept()) >= plotted() >= {0, COUNT - 1}


def test_a_channel_that_has_left_keeps_its_newest_and_no_id_comes_twice(tmp_path, clock):
    frozen(tmp_path, 2)
    clock.seconds = 1e8
    with Journal(tmp_path) as journal:
        append(series := Series.current(journal, "left", PHASE), range(3000))
        store(series, [Sample(START_NS - 10**9, -1, 0, 1.0, IMPORTED, "")])
        last_id = journal.newest_sample_id()
        run_round(Retention(journal, 1e6, [], dict, lambda: clock().utc_ns))
        assert [sample.slot for sample in series] == list(range(3000 - NEWEST_KEPT, 3000))
        append(series, [1])
        assert journal.newest_sample_id() == last_id + 1


def test_it_works_in_small_steps_and_the_file_stops_growing(journal, clock):
    series, sizes = Series.current(journal, "c", PHASE), []
    retention = Retention(journal, 5000, [], dict, lambda: clock().utc_ns)
    for _ in range(7):
        append(series, np.full(5000, 0.5))
        clock.seconds += 5000
        steps = run_round(retention)
        sizes.append(journal.value("PRAGMA page_count"))
    assert (steps, len(list(series))) == (2, 5000)
    assert sizes[-1] - sizes[1] < sizes[0] / 10  # ids and slots get longer

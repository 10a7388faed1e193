"""Scheduled reports, in a lab whose clock and workers a test moves by hand."""

import errno
import json
import sys
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from support.lab import START_NS, ManualClock, make_config
from support.served import store_record
from tauwatch.acquisition.host_clock import confirm_host_clock
from tauwatch.model.errors import TauwatchError
from tauwatch.model.mjd import tag_of
from tauwatch.model.reports import Period
from tauwatch.service.reports import folder, schedule
from tauwatch.service.reports.schedule import report_workers
from tauwatch.service.runtime.lab import Lab
from tauwatch.storage.journal import Journal
from tauwatch.storage.series import Series

DAY_S = 86400
MIDNIGHT_S = 6400  # the clock starts on 2023-11-14 at 22:13:20
CHANNEL = 'kind = "phase"\ntau0 = 3600\nwindows = ["1d"]\nevents = { time_error = "1us" }'
NOISE_S = 1e-9 * np.random.default_rng(0).normal(size=24 * 40)


class Killed(BaseException):
    pass


class Service:
    def __init__(self, path, journal, receiver):
        self.path, self.journal, self.receiver, self.clock = path, journal, receiver, ManualClock()
        self.folder = path / "data/reports"
        journal._writer.execute("PRAGMA synchronous = OFF")

    def config(self, *tables, rest=""):
        hook = f'hook = {{ type = "webhook", url = "{self.receiver.url}" }}'
        reports = "".join(f"[[reports]]\n{table}\n{hook}\n" for table in tables)
        return make_config(self.path, channel=CHANNEL, rest=f"{rest}\n{reports}")

    def store(self, config, values, name="cs1"):
        series = Series.current(self.journal, name, config.measurement_of(name))
        store_record(series, values, start_ns=START_NS + MIDNIGHT_S * 10**9)

    def start(self, config, at_days=None):
        """As after a kill: the lab before it is given no chance to tidy up."""
        if at_days is not None:
            self.clock.seconds = MIDNIGHT_S + at_days * DAY_S
        confirm_host_clock(self.journal, self.clock().utc_ns)  # the samples are stored in advance
        self.lab = Lab(config, self.journal, clock=self.clock, more_workers=report_workers)
        self.clock.seconds += schedule.FIRST_WAIT_S
        return self.run()

    def run(self, to_days=None):
        if to_days is not None:
            self.clock.seconds = MIDNIGHT_S + to_days * DAY_S
        worker = self.lab.workers["reports"]
        with suppress(Killed):
            while worker.attempt(worker.task.step) == 0:
                pass
        return worker.error

    @property
    def kept(self):
        return sorted(path.name for path in self.folder.iterdir())

    @property
    def sent(self):
        return [document["name"] for document in self.receiver.alerts]


@pytest.fixture
def service(tmp_path, journal, receiver, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)  # drawing takes most of the time
    monkeypatch.setattr(folder, "sync", lambda _: None)
    return Service(tmp_path, journal, receiver)


@pytest.fixture
def daily(service):
    """A service that has begun on 2023-11-15, with samples from then on."""
    service.daily = service.config('every = "day"\nchannel = "cs1"')
    service.store(service.daily, NOISE_S[: 24 * 4])
    service.start(service.daily, 0.1)
    return service


def days(first, count):
    return [f"channel-cs1-{date(2023, 11, first) + timedelta(k)}.html" for k in range(count)]


def test_a_month_of_reports_comes_out_once_each_through_restarts(service):
    config = service.config('every = "day"\nchannel = "cs1"', 'every = "week"', 'every = "month"')
    values = NOISE_S.copy()
    values[24 * 10 : 24 * 13] = np.nan  # it was down for these three days
    values[24 * 20 : 24 * 21] += 2e-6
    service.store(config, values)
    service.start(config, 0.5)
    for hour in range(14, 24 * 32, 6):
        if hour in (50, 116, 320, 386, 458, 650):  # just after the end of a month, too
            assert service.start(config, hour / 24) is None
        elif not 240 <= hour < 320:
            assert service.run(hour / 24) is None
    weeks = [f"lab-2023-W{week}.html" for week in (46, 47, 48, 49)]
    expected = sorted([*days(15, 31), *weeks, "lab-2023-11.html"])
    assert service.kept == sorted(service.sent) == expected
    reports = {document["name"]: document for document in service.receiver.alerts}
    verdicts = [reports[name]["verdict"] for name in days(15, 31)]
    assert verdicts == ["pass"] * 10 + [None] * 3 + ["pass"] * 7 + ["fail"] + ["pass"] * 10
    assert [reports[name]["samples"] for name in weeks] == [5 * 24, 5 * 24, 6 * 24, 7 * 24]
    assert "There are no samples" in reports["channel-cs1-2023-11-25.html"]["summary"]
    month = reports["lab-2023-11.html"]
    assert month["verdict"] == "undecided" and "Complete: 43.33 %" in month["summary"]  # 13 of 30
    assert month["html"] == (service.folder / "lab-2023-11.html").read_text("utf-8")


def test_a_report_waits_for_the_last_samples_of_its_period(daily):
    daily.run(1 + 299 / DAY_S)
    assert daily.sent == []
    daily.run(1 + 301 / DAY_S)
    assert daily.sent == days(15, 1)


@pytest.mark.parametrize(
    ("owner", "name", "is_after"),
    [
        (folder, "rename", False),
        (schedule, "keep", True),
        (schedule.Schedule, "_send_next", False),
    ],
    ids=["while writing", "once written", "before sending"],
)
def test_a_kill_neither_loses_nor_repeats_a_report(daily, monkeypatch, owner, name, is_after):
    real = getattr(owner, name)

    def kill(*arguments):
        if is_after:
            real(*arguments)
        raise Killed

    with monkeypatch.context() as patch:
        patch.setattr(owner, name, kill)
        daily.run(1.1)
    assert daily.sent == []
    daily.start(daily.daily, 1.2)
    daily.start(daily.daily, 1.3)
    assert daily.kept == daily.sent == days(15, 1)


def test_a_full_disk_leaves_no_half_report_and_raises_an_alert(daily, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(folder, "sync", full)
        for at_days in (1.1, 2.1):
            assert "No space left" in daily.run(at_days)
            daily.lab.supervisor.step()
    assert daily.kept == daily.sent == []
    assert "cannot write" in daily.lab.alert_log.firing("report", "reports").summary
    assert daily.run(2.2) is None
    assert daily.kept == daily.sent == days(15, 2)


def test_a_hook_that_is_down_delays_only_the_sending(daily, monkeypatch):
    daily.receiver.answer = 503
    assert "answered 503" in daily.run(1.1)
    assert "answered 503" in daily.run(2.1) and "s3cret" not in daily.run()
    assert (daily.kept, len(daily.receiver.requests)) == (days(15, 2), 2)
    daily.receiver.answer = 200

    def full(*_):
        raise TauwatchError("full")

    with monkeypatch.context() as patch:  # and the journal cannot note the first that is sent
        patch.setattr(Journal, "remember", full)
        assert daily.run(2.2) == daily.run(2.3) == "full"
    daily.run(2.4)
    assert daily.sent == days(15, 2)


def test_a_reload_keeps_the_schedule_and_a_new_table_has_no_past(daily):
    daily.run(1.1)
    daily.clock.seconds += 2 * DAY_S
    daily.lab.reload(lambda: daily.config('every = "day"', 'every = "day"\nchannel = "cs1"'))
    daily.run(3.2)
    daily.run(4.1)
    assert daily.sent == [*days(15, 3), "lab-2023-11-18.html", *days(18, 1)]


@pytest.mark.parametrize("error_days", [400, -400])
def test_a_host_clock_that_leaps_is_waited_for(daily, error_days):
    daily.clock.seconds += 3600
    daily.clock.utc_step_s = error_days * DAY_S
    daily.run(0.9)
    daily.run(1.1)
    assert daily.sent == []
    daily.clock.utc_step_s = 0
    daily.run(1.2)
    assert daily.sent == days(15, 1)


@pytest.mark.parametrize("error_days", [10, -400])
def test_a_wrong_clock_that_was_believed_costs_no_report(daily, error_days):
    daily.run(2.1)
    first = (daily.folder / days(15, 1)[0]).read_bytes()
    daily.clock.utc_step_s = error_days * DAY_S
    daily.start(daily.daily, 2.2)
    daily.clock.utc_step_s = 0
    daily.start(daily.daily, 2.3)
    before = len(daily.sent)
    assert before == 2 + max(error_days, 0)
    later = np.r_[np.full(24 * 4, np.nan), NOISE_S[:24]]  # these come after their empty report
    daily.store(daily.daily, later)
    daily.start(daily.daily, 5.1)
    assert daily.sent[before:] == (days(19, 1) if error_days > 0 else days(17, 3))
    assert daily.receiver.alerts[-1]["samples"] == 24
    assert (daily.folder / days(15, 1)[0]).read_bytes() == first


def test_a_labs_report_covers_every_kind_of_channel(service):
    rest = """
        [channels."a<b>: utc"]
        windows = ["1d"]
        archive = true
        kind = "frequency"
        tau0 = 3600
        [channels.room]
        archive = true
        kind = "auxiliary"
        unit = "$<i>"
        tau0 = 3600
        limits = [20, 24]
    """
    config = service.config('every = "day"', 'every = "day"\nchannel = "a<b>: utc"', rest=rest)
    service.store(config, NOISE_S[:24])
    service.store(config, np.linspace(21, 25, 24), "room")
    service.start(config, 0.1)
    service.run(1.1)
    assert service.kept == ["channel-a%3Cb%3E%3A utc-2023-11-15.html", "lab-2023-11-15.html"]
    lab = service.receiver.alerts[0]
    headline, cs1, utc, room = lab["summary"].splitlines()
    assert headline == "Fail. Of the channels: 1 fail, 1 pass, 1 not judged."
    assert cs1.startswith("cs1: pass. Frequency offset: ") and "There are no samples" in utc
    assert room.startswith("room: fail. Lowest: 21 $<i>. Mean: 23 $<i>. Highest: 25 $<i>.")
    assert "<b>: utc" not in lab["html"] and "$<i>" not in lab["html"]


def test_a_program_gets_the_report_on_its_standard_input(service, tmp_path):
    copy = "import sys; open('got.json', 'wb').write(sys.stdin.buffer.read())"
    hook = f'hook = {{ type = "command", command = {json.dumps([sys.executable, "-c", copy])} }}'
    config = make_config(tmp_path, rest=f'[[reports]]\nevery = "day"\nfolder = "out"\n{hook}')
    service.start(config, 0.1)
    assert service.run(1.1) is None
    got = json.loads((tmp_path / "got.json").read_bytes())
    assert (got["type"], got["path"]) == ("report", str(tmp_path / "out/lab-2023-11-15.html"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('[reports]\nevery = "day"', r"begin each report with \[\[reports\]\]"),
        ('[[reports]]\nevery = "daily"', r"reports\[0\].every: should be 'day', 'week' or 'month'"),
        ('[[reports]]\nevery = "day"\nchannel = "cs2"', "no channel 'cs2'; did you mean 'cs1'"),
        ('[[reports]]\nevery = "day"\n' * 2, "already asks for the same report"),
        ('[[reports]]\nevery = "day"\nhook = "mail"', "should be a table with a type"),
        (
            '[[reports]]\nevery = "day"\nhook = { type = "alertmanager", url = "http://a" }',
            "alertmanager cannot send reports",
        ),
        (
            '[[reports]]\nevery = "day"\n'
            'hook = { type = "webhook", url = "http://a", severity = "critical" }',
            "severity is a filter for alerts",
        ),
    ],
)
def test_a_slip_in_the_config_is_named(tmp_path, text, message):
    with pytest.raises(TauwatchError, match=message):
        make_config(tmp_path, rest=text)


@given(st.datetimes(datetime(1999, 1, 1), datetime(2101, 1, 1), timezones=st.just(UTC)))
def test_periods_follow_the_calendar_without_a_hole(when):
    year, week, _ = when.isocalendar()
    names = {"day": str(when.date()), "week": f"{year}-W{week:02}", "month": str(when)[:7]}
    for every, name in names.items():
        period = Period.around(every, tag_of(when))
        assert period.name == name and Period.around(every, period.end_ns - 1) == period
        assert Period.around(every, period.end_ns).start_ns == period.end_ns

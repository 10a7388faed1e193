"""A report never says pass about a bad clock, though the clock's deviations meet its spec."""

import re
import sys
from html import unescape

import numpy as np
import pytest
from typer.testing import CliRunner

from support.lab import START_NS, make_config
from support.served import store_record
from tauwatch.alerts.alert_log import AlertLog
from tauwatch.service.channels import span
from tauwatch.service.cli.program import app
from tauwatch.service.reports import findings
from tauwatch.service.reports.channel_report import channel_content, channel_report
from tauwatch.storage.annotations import Annotations
from tauwatch.storage.series import Series

WHITE = np.random.default_rng(0).normal(size=3000) * 1e-11
SLOTS = np.arange(3000)
SPECS = """
    [specs.loose]
    oadev = [[1, 1e-6], [10, 1e-6]]
    [specs.prtc]
    mask = "G.8272-A"
    mtie = [[1, 1e-6], [10, 1e-6]]
    tdev = [[1, 1e-6], [10, 1e-6]]
"""


def at(slot):
    return START_NS + slot * 10**9


def opening(page):
    found = re.search(r'id="verdict">(.*?)</div>', page, re.DOTALL)[1]
    return " ".join(unescape(re.sub("<[^>]*>", " ", found)).split())


def changed(slots, values):
    record = WHITE.copy()
    record[slots] = values
    return record


@pytest.fixture(autouse=True)
def _no_plots(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)


@pytest.fixture
def channel(tmp_path, journal):
    def make(values, keys="", spec="loose", breaks=()):
        keys = f'kind = "phase"\ntau0 = 1\nspec = "{spec}"\n{keys}'
        config = make_config(tmp_path, channel=keys, rest=SPECS)
        store_record(Series.current(journal, "cs1", config.measurement_of("cs1")), values, breaks)
        return config

    return make


LIMIT = 'events = { time_error = "100ns" }\n'


@pytest.mark.parametrize(
    ("values", "keys", "verdict", "words"),
    [
        (WHITE + 9e-8, LIMIT, "Pass", "within the limit of 1e-07 s"),
        (WHITE - 2e-7, LIMIT, "Fail", "The largest is -2e-07 s"),
        (
            WHITE + 4e-11 * SLOTS,
            LIMIT + 'remove = "linear"',
            "Fail",
            "+1.2e-07 s at 2023-11-14 23:03",
        ),
        (changed(slice(995, 1005), 1e-6), LIMIT, "Fail", "+1e-06 s"),
        (changed([700, 1000, 1001], 2e-7), LIMIT + 'outliers = "keep"', "Pass", "within"),
        (WHITE + 0.99999999, LIMIT + 'wrap = "1s"', "Pass", "The largest is -1e-08 s"),
        (changed(slice(1000, 1100), WHITE[1000]), "", "Undecided", "100 readings only repeat"),
        (np.r_[WHITE[:2000], np.tile(WHITE[1990:2000], 100)], "", "Undecided", "only repeat"),
        (np.full(200, 1e-9), "", "Undecided", "may be stuck"),
        (np.round(WHITE, 11), "", "Pass", "against the spec loose"),
        (WHITE + 2e-12 * SLOTS, "events = { offset = 1e-12 }", "Fail", "over the limit of 1e-12"),
        (WHITE + 5e-13 * SLOTS, "events = { offset = 1e-12 }", "Pass", "limit on frequency offset"),
        (WHITE + 1e-16 * SLOTS**2, "events = { drift_per_day = 1e-11 }", "Fail", "Drift a day"),
        (WHITE, "events = { drift_per_day = 1e-16 }", "Undecided", "too uncertain"),
    ],
    ids=lambda value: value[:24] if isinstance(value, str) else "",
)
def test_the_verdict_goes_by_more_than_the_spec(
    channel, journal, monkeypatch, values, keys, verdict, words
):
    monkeypatch.setattr(findings, "PIECE", 1000)
    text = opening(channel_report(channel(values, keys), journal, "cs1"))
    assert f"{verdict}, against" in text and words in text


@pytest.mark.parametrize(("error_s", "verdict"), [(5e-8, "Pass"), (5e-7, "Undecided")])
def test_a_masks_own_time_error_withholds_a_pass(channel, journal, error_s, verdict):
    text = opening(channel_report(channel(WHITE + error_s, spec="prtc"), journal, "cs1"))
    assert f"{verdict}, against" in text and "set delay and events.time_error" in text


def test_readings_that_stuck_before_the_span_count_until_they_are_excluded(channel, journal):
    config = channel(changed(slice(1000, 1100), WHITE[1000]))
    assert "Undecided" in opening(channel_report(config, journal, "cs1", at(1090)))
    assert "Pass" in opening(channel_report(config, journal, "cs1", at(1100)))
    Annotations(journal).add("exclusion", "cs1", at(1000), at(1099), "the counter hung")
    assert "Pass" in opening(channel_report(config, journal, "cs1"))


def test_a_stuck_input_withholds_a_pass_from_a_computed_channel(channel, journal):
    keys = '[channels.sum]\ncombine = { cs1 = 1 }\nkind = "phase"\ntau0 = 1\nspec = "loose"'
    config = channel(changed(slice(1000, 1100), WHITE[1000]), keys)
    store_record(Series.current(journal, "sum", config.measurement_of("sum")), WHITE)
    text = opening(channel_report(config, journal, "sum"))
    assert "Undecided" in text and "Stuck input cs1. 100 readings" in text


def test_an_alert_on_a_part_of_the_span_withholds_a_pass(channel, journal, clock):
    config, clock.seconds = channel(WHITE), 1500
    AlertLog(journal, clock).fire("spec", "cs1", "cs1 exceeds its spec")
    assert "Undecided" in opening(channel_report(config, journal, "cs1"))
    assert "Pass" in opening(channel_report(config, journal, "cs1", at(2000)))
    Annotations(journal).add("exclusion", "cs1", at(1400), at(1600), "a cable was moved")
    assert "Pass" in opening(channel_report(config, journal, "cs1"))


def test_a_file_is_judged_for_time_error_and_stuck_readings(tmp_path):
    values = changed(slice(1000, 1100), WHITE[1000]) + 1e-10 * (SLOTS > 2000) * (SLOTS - 2000)
    np.savetxt(tmp_path / "x", values, header="kind: phase\ntau0: 1")
    arguments = ["report", str(tmp_path / "x"), "--time-error", "50ns", "-o", "-"]
    text = opening(CliRunner().invoke(app, arguments).stdout)
    assert "Fail, against the limit on time error" in text and "s at sample 3000," in text
    assert "100 readings only repeat earlier ones, the first at sample 1001" in text


def test_the_events_do_not_depend_on_where_the_pieces_end(channel, journal, monkeypatch):
    values = WHITE + 1e-8 * (SLOTS >= 1001) + 1e-3 * (SLOTS >= 2000)
    values[1499], values[495:500], values[2500:2502] = 1e-6, np.nan, np.nan
    config = channel(values, breaks=[2000])
    for size in (500, 2**16):
        monkeypatch.setattr(span, "LARGEST_PIECE", size)
        content = channel_content(config, journal, "cs1", at(0), at(3000), at(3000))
        assert content.happenings == "1 step, 2 gaps of up to 5 s, 1 break, 1 outlier."
        assert content.outline.gaps.tolist() == [[at(494), at(500), 5], [at(2499), at(2502), 2]]
        assert (content.steps[0].tag_ns, content.outline.breaks_ns) == (at(1001), [at(2000)])
        frequency = content.outline.traces["frequency"]
        assert frequency.samples["value"][~frequency.excluded].max() == np.diff(values)[1000]

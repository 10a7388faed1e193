"""Two clocks are never merged, whether one file holds them or two."""

import numpy as np
import pytest

from support.made_files import clock_ns, lines
from tauwatch.formats import read_record
from tauwatch.model.errors import TauwatchError

FIRST, SECOND = (np.rint(10 * clock_ns(40, seed)).astype(int) + 400 * seed for seed in (0, 1))
OFFSET = "offset {:10} s2 freq +3"


@pytest.mark.parametrize(
    ("one", "other", "names", "short"),
    [
        (
            "ts2phc[50{k:02}.2]: [ts2phc.0.config] ens1f0 master",
            "ts2phc[50{k:02}.7]: [ts2phc.0.config] ens2f0 master",
            "ens1f0, ens2f0",
            "ens2f0",
        ),
        (
            "ptp4l[50{k:02}.200]: [ptp4l.0.config] master",
            "ptp4l[50{k:02}.620]: [ptp4l.1.config] master",
            "ptp4l.0.config, ptp4l.1.config",
            "ptp4l.1",
        ),
        (
            "ptp4l[50{k:02}.390]: [ptp4l.0.config:6] master",
            "ptp4l[50{k:02}.390]: [ptp4l.1.config:6] master",
            "ptp4l.0.config, ptp4l.1.config",
            "1",
        ),
        (
            "Mar 2 {t} lab ptp4l[811]: [50{k:02}.2] master",
            "Mar 2 {t} lab ptp4l[935]: [50{k:02}.3] master",
            "ptp4l@811, ptp4l@935",
            "935",
        ),
        (
            "Mar 2 {t} gm1 ts2phc: [50{k:02}.2] /dev/ptp0",
            "Mar 2 {t} gm2 ts2phc: [70{k:02}.3] /dev/ptp0",
            "/dev/ptp0@gm1, /dev/ptp0@gm2",
            "gm2",
        ),
        (
            "phc2sys[50{k:02}.2]: CLOCK_REALTIME phc",
            "ptp4l[50{k:02}.3]: master",
            "CLOCK_REALTIME, ptp4l",
            "master",
        ),
    ],
)
def test_linuxptps_servos_are_named_and_picked(file, one, other, names, short):
    path = file(lines(f"{one} {OFFSET}\n{other} {OFFSET}", FIRST, SECOND))
    with pytest.raises(TauwatchError, match=f"2 clocks, {names}: give --clock"):
        read_record(path)
    for name, truth in (names.split(", ")[0], FIRST), (short, SECOND):
        record = read_record(path, clock=name)
        assert (record.tau0, record.warnings) == (1, [])
        np.testing.assert_allclose(record.values, truth * 1e-9, rtol=1e-15)


def test_a_servo_that_restarts_is_still_one_clock(file):
    pids = np.repeat([811, 935], 20)
    text = lines("Mar 2 {t} lab ptp4l[{}]: [50{k:02}.2] master " + OFFSET, pids, FIRST)
    assert len(read_record(file(text)).values) == 40


def test_ntpds_peers_are_clocks(file):
    row = "60000 {k}.878 127.127.20.0 971b {:.9f} 0.000000000 0.000116629 0.000001523"
    rare = "60000 39.938 192.0.2.7 1414 0.000590298 0.050102968 0.002313392 0.000379494\n"
    path = file(lines(row, FIRST * 1e-9) + rare)
    with pytest.raises(TauwatchError, match=r"2 clocks, 127\.127\.20\.0, 192\.0\.2\.7"):
        read_record(path)
    np.testing.assert_allclose(read_record(path, clock="127.127.20.0").values, FIRST * 1e-9)


def test_chronys_sources_are_clocks(file):
    row = "2024-03-02 {t} NAME N 2 111 111 1111 10 10 0.66 {:.3e} 6.3e-02 1.0e-06 D8E4C035 4B K K"
    both = "\n".join(row.replace("NAME", name) for name in ("192.0.2.1", "192.0.2.10"))
    record = read_record(file(lines(both, FIRST * 1e-9, SECOND * 1e-9)), clock="192.0.2.1")
    np.testing.assert_allclose(record.values, FIRST * 1e-9)


def test_a_second_clock_that_starts_late_in_a_table_is_seen(file):
    late = "".join(f"{60000 + k / 86400:.9f} b 5e-9\n" for k in range(250, 300))
    with pytest.raises(TauwatchError, match="2 clocks, a, b"):
        read_record(file(lines("{mjd} a {}e-9", clock_ns(300)) + late), kind="phase")


def test_clocks_with_different_rates_are_told_apart_by_their_labels(file):
    rows = [(k, "cs", x) for k, x in enumerate(FIRST)] + [
        (k + 0.5, "rb", 5) for k in range(0, 40, 4)
    ]
    path = file(lines("{},{},{}", *zip(*sorted(rows), strict=True), head="t [s],what,x [ns]\n"))
    with pytest.raises(TauwatchError, match="2 clocks, cs, rb"):
        read_record(path)
    np.testing.assert_allclose(read_record(path, clock="cs").values, FIRST * 1e-9)


def test_clock_picks_a_column_by_its_heading(file):
    path = file(lines("{mjd},{},{}", FIRST, SECOND, head="MJD,Cs [ns],Rb [ns]\n"))
    np.testing.assert_allclose(read_record(path, clock="rb").values, SECOND * 1e-9)


def test_clocks_that_take_turns_without_labels_are_noticed(file):
    record = read_record(file(lines("{}\n{}", FIRST, SECOND)), tau0=1, unit="ns")
    assert "as if the rows were those of 2 clocks" in record.warnings[0]


@pytest.mark.parametrize("late_s", [0, 30])
def test_two_files_over_the_same_six_hours_are_refused(file, late_s):
    def log(seed, start_s):
        mjds = 60000 + (start_s + 60 * np.arange(360)) / 86400
        return file(lines("{:.8f} {}", mjds, clock_ns(360, seed)), f"{seed}.txt")

    with pytest.raises(TauwatchError, match=r"0\.txt and .*1\.txt both cover .*tauwatch compare"):
        read_record([log(0, 0), log(1, late_s)], unit="ns")


def test_files_that_overlap_and_agree_are_one_record(file):
    rows = lines("{mjd} {}", FIRST).splitlines(keepends=True)
    paths = [file("".join(rows[:30]), "a"), file("".join(rows[10:]), "b")]
    np.testing.assert_allclose(read_record(paths, unit="ns").values, FIRST * 1e-9)


def test_escape_codes_in_labels_are_shown_as_text(file):
    label, shown = "\x1b]0;pwned\x07cs", r"\x1b]0;pwned\x07cs"
    rows = lines(f"{{mjd}},{label},{{}}\n{{mjd}},rb,{{}}", FIRST, SECOND)
    path = file(f"# {'-' * 4000}\nMJD,clock,phase [ns]\n{rows}")
    with pytest.raises(TauwatchError) as caught:
        read_record(path)
    assert shown in str(caught.value) and str(caught.value).isprintable()
    assert shown in read_record(path, clock=shown).description


def one_after_the_other(heading):
    names, ns = np.repeat(["SN1041", "SN2210"], 40), np.r_[FIRST, SECOND]
    return lines("{mjd},{},{}", names, ns, head=f"MJD,{heading},phase_ns\n")


@pytest.mark.parametrize("heading", ["serial", "Serial Number", "receiver_id"])
def test_clocks_that_follow_each_other_are_told_apart_by_their_heading(file, heading):
    with pytest.raises(TauwatchError, match="2 clocks, SN1041, SN2210"):
        read_record(file(one_after_the_other(heading)))


def test_a_clock_is_picked_by_its_label_under_any_heading(file):
    record = read_record(file(one_after_the_other("Muster")), clock="SN2210")
    np.testing.assert_allclose(record.values, SECOND * 1e-9)


def section(name, row, ns):
    return lines(row, ns, head=f"# Clock: {name}\n# unit: ns\n")


@pytest.mark.parametrize("row", ["{mjd} {}", "{k} {}", "{}"])
def test_clocks_in_sections_are_named_and_picked(file, row):
    path = file(section("HM 1", row, FIRST) + section("5071A", row, SECOND))
    with pytest.raises(TauwatchError, match="2 clocks, 5071A, HM 1: give --clock"):
        read_record(path, tau0=1)
    for name, truth in ("HM 1", FIRST), ("5071a", SECOND):
        record = read_record(path, tau0=1, clock=name)
        np.testing.assert_allclose(record.values, truth * 1e-9)
        assert record.warnings == []


def test_a_clock_without_tags_resumes_in_a_new_segment(file):
    parts = ("cs", FIRST[:10]), ("cs", FIRST[10:20]), ("rb", SECOND), ("cs", FIRST[20:])
    path = file("".join(section(name, "{}", ns) for name, ns in parts))
    before, after = read_record(path, tau0=1, clock="cs").segments
    np.testing.assert_allclose([before.values, after.values], FIRST.reshape(2, 20) * 1e-9)


@pytest.mark.parametrize(
    ("top", "later"),
    [
        ("# Clock: cs\n# Clock: reference\n", "# Clock: cs\n# Clock: reference\n"),
        ("# clock: Mon 10:00:00\n", "# clock: Mon 10:00:20\n"),
        ("", "# clock: new battery\n"),
    ],
)
def test_other_comments_on_the_clock_make_no_sections(file, top, later):
    path = file(lines("{}", FIRST[:20], head=top) + lines("{}", FIRST[20:], head=later))
    np.testing.assert_allclose(read_record(path, tau0=1, unit="ns").values, FIRST * 1e-9)

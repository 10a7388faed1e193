"""The `file` driver: every line once, through rotations, truncations and our own restarts."""

import gzip
import os
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support.lab import START_NS, ManualClock
from tauwatch.acquisition.instrument import Instrument
from tauwatch.drivers.sources.followed_log import TORN_LINE, Bookmark, FollowedLog
from tauwatch.model.mjd import format_mjd
from tauwatch.service.cli.config_file import read_config
from tauwatch.storage.journal import Journal
from tauwatch.storage.series import Series, commit_pending


class Logger:
    """A program that writes numbered lines, and rotates its log as logrotate can."""

    def __init__(self, folder, header=""):
        self.path, self.header = Path(folder) / "tic.log", header
        self.written, self._now_ns = [], START_NS

    def write(self, count):
        lines = [f"{len(self.written) + i}.5e-9" for i in range(count)]
        self.written += lines
        self.append("".join(f"{line}\r\n" for line in lines))

    def append(self, text):
        is_new = not self.path.exists() or not self.path.stat().st_size
        with self.path.open("a", newline="") as file:
            file.write(self.header * is_new + text)
        self._now_ns += 10**9
        os.utime(self.path, ns=(self._now_ns, self._now_ns))

    def rotate(self, how):
        if not self.path.exists():
            return
        for old in sorted(self.path.parent.glob("tic.log.*"), key=_number, reverse=True):
            old.rename(old.with_name(old.name.replace(str(_number(old)), str(_number(old) + 1))))
        copy = self.path.with_name("tic.log.1.gz" if how == "compress" else "tic.log.1")
        if how == "rename":
            self.path.rename(copy)
            return
        data, modified_ns = self.path.read_bytes(), self.path.stat().st_mtime_ns
        copy.write_bytes(gzip.compress(data) if how == "compress" else data)
        os.utime(copy, ns=(modified_ns, modified_ns))
        self.path.write_bytes(b"")
        os.utime(self.path, ns=(self._now_ns, self._now_ns))


def _number(path):
    return int(path.name.split(".")[2])


def drain(log):
    lines = log.read()
    while log.has_more:
        lines += log.read()
    return [line for line in lines if line and not line.startswith("#")]


STEPS = st.sampled_from([1, 3, 80, "rename", "copy", "compress", "read", "restart"])


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.lists(STEPS, max_size=25), st.sampled_from(["", "# counter 7\n" * 60]))
def test_every_line_is_read_once_whatever_happens_between_reads(steps, header):
    with tempfile.TemporaryDirectory() as folder:
        logger, read = Logger(folder, header), []
        log = FollowedLog(logger.path, Bookmark())
        for step in [*steps, 1, "read"]:
            if step == "read":
                read += drain(log)
            elif step == "restart":
                log = FollowedLog(logger.path, Bookmark(*list(log.bookmark)))
            elif isinstance(step, int):
                logger.write(step)
            else:
                logger.rotate(step)
        assert read == logger.written


def test_half_a_line_waits_for_its_end(tmp_path):
    logger = Logger(tmp_path)
    log = FollowedLog(logger.path, Bookmark())
    logger.append("1.5e-9\n2.5")
    assert drain(log) == ["1.5e-9"]
    logger.append("e-9\n")
    assert drain(log) == ["2.5e-9"]


@pytest.mark.parametrize("keeps_a_copy", [True, False])
def test_neither_half_of_a_line_that_a_truncation_cuts_is_a_reading(tmp_path, keeps_a_copy):
    logger = Logger(tmp_path)
    log = FollowedLog(logger.path, Bookmark())
    logger.append("1.5e-9\n2.5")
    assert drain(log) == ["1.5e-9"]
    logger.rotate("copy") if keeps_a_copy else logger.path.write_bytes(b"")
    logger.append("31e-9\n3.5e-9\n")
    assert drain(log) == [TORN_LINE, "3.5e-9"]


def test_the_writer_may_go_on_in_the_renamed_file_for_a_while(tmp_path):
    logger = Logger(tmp_path)
    logger.write(2)
    log = FollowedLog(logger.path, Bookmark())
    drain(log)
    with logger.path.open("a") as still_open:
        logger.rotate("rename")
        logger.path.touch()
        assert drain(log) == []
        still_open.write("7e-9\n")
    logger.append("8e-9\n")
    assert drain(log) == ["7e-9", "8e-9"]


def test_a_deleted_log_does_not_bring_its_old_copies_back(tmp_path):
    logger = Logger(tmp_path)
    log = FollowedLog(logger.path, Bookmark())
    logger.write(2), logger.rotate("rename"), logger.write(2)
    assert len(drain(log)) == 4
    logger.path.unlink()
    assert drain(log) == drain(log) == []
    logger.write(1)
    assert drain(log) == logger.written[-1:]


def test_a_writer_that_does_not_append_leaves_a_hole_that_is_skipped(tmp_path):
    path = tmp_path / "tic.log"
    with path.open("wb", buffering=0) as writer:
        writer.write(b"1e-9\n" * 70_000)
        log = FollowedLog(path, Bookmark())
        assert len(drain(log)) == 70_000
        os.truncate(path, 0)
        writer.write(b"2e-9\n")
    assert drain(log) == ["2e-9"]


def test_daily_files_are_read_in_the_order_of_their_names(tmp_path):
    log = FollowedLog(tmp_path / "day*.txt", Bookmark())
    for day in (10, 9):
        (tmp_path / f"day{day}.txt").write_text(f"{day}\n")
    (tmp_path / "notes.txt").write_text("99\n")
    assert drain(log) == ["9", "10"]
    (tmp_path / "day9.txt").write_text("9.1\n")  # someone edits an old one
    (tmp_path / "day11.txt").write_text("11\n")
    assert drain(log) == ["11"]


class Lab:
    """An instrument on a log, which is killed when its block ends: only commits count."""

    def __init__(self, folder, columns, keys="tau0 = 1"):
        self.folder, self.clock, self.logger = folder, ManualClock(), Logger(folder)
        (folder / "lab.toml").write_text(f"""
            [instruments.logger]
            driver = "file"
            path = "tic.log"
            columns = {columns}
            [channels.cs1]
            instrument = "logger"
            kind = "phase"
            {keys}
        """)
        self.config, self.is_tagged = read_config(folder / "lab.toml"), "mjd" in columns

    @contextmanager
    def running(self):
        with Journal(self.folder / "data") as journal:
            self.series = Series.current(journal, "cs1", self.config.measurement_of("cs1"))
            self.instrument = Instrument(self.config, [self.series], self.clock)
            self.instrument.step()
            yield

    def tick(self, count=1, polls=False):
        for _ in range(count):
            self.clock.seconds += 1
            tag = f"{format_mjd(self.clock().utc_ns)} " * self.is_tagged
            self.logger.append(f"{tag}{self.clock.seconds:.0f}e-9\n")
            if polls:
                self.instrument.step()

    def settle(self):
        """Give the readings that wait for a slot their time, and return all that is stored."""
        self.clock.seconds += 0.7
        self.instrument.step()
        self.clock.seconds -= 0.7
        commit_pending([self.series])
        return list(self.series)


@pytest.mark.parametrize("columns", [["mjd", "value"], ["value"]])
def test_a_kill_and_a_rotation_lose_no_sample_and_leave_no_break(tmp_path, columns):
    lab = Lab(tmp_path, columns)
    with lab.running():
        assert "no such file yet" in lab.instrument.driver.fault
        lab.tick(20, polls=True)  # the last of them is never committed
    lab.tick(5), lab.logger.rotate("compress"), lab.tick(5)
    lab.clock.seconds += 0.3
    with lab.running():
        lab.clock.seconds -= 0.3
        lab.tick(10, polls=True)
        samples = lab.settle()
    assert [s.reading for s in samples] == [f"{n}e-9" for n in range(1, 41)]
    assert [(s.slot, s.segment, s.flags) for s in samples] == [(n, 0, 0) for n in range(40)]
    late_s = [(s.tag_ns - START_NS) / 1e9 - n for n, s in enumerate(samples, 1)]
    assert max(map(abs, late_s)) < 0.35


def test_old_lines_without_tags_are_not_given_the_time_of_our_first_start(tmp_path):
    lab = Lab(tmp_path, ["value"])
    lab.tick(5)
    with lab.running():
        lab.tick(2, polls=True)
        assert [s.reading for s in lab.settle()] == ["6e-9", "7e-9"]


def test_no_term_spans_a_stall_of_the_logger_that_lies_somewhere_in_a_backlog(tmp_path):
    lab = Lab(tmp_path, ["value"])
    with lab.running():
        lab.tick(10, polls=True)
        lab.settle()
    lab.tick(4)
    lab.clock.seconds += 6
    lab.tick(4)
    with lab.running():
        samples = lab.settle()
    assert len(samples) == 18
    assert samples[13].segment != samples[14].segment


@pytest.mark.parametrize(
    ("by", "unread", "slots"),
    [("average", 0, [0, 1, 2, 3, 4]), ("average", 7, [0, 1, 3, 4]), ("pick", 7, [0, 1, 2, 3, 4])],
)
def test_a_reduced_backlog_without_tags_costs_one_mean_at_most(tmp_path, by, unread, slots):
    """With lines that are read together, the bookmark passes the last stored sample."""
    lab = Lab(tmp_path, ["value"], f'tau0 = 10\nreduce = {{ spacing = 1, by = "{by}" }}')
    with lab.running():
        lab.tick(24 - unread, polls=True)
        lab.tick(unread)
        lab.instrument.step()
        lab.settle()
    lab.tick(26)
    with lab.running():
        samples = lab.settle()
    assert [(s.slot, s.segment) for s in samples] == [(slot, 0) for slot in slots]
    first_ns = 5.5 if by == "average" else 1
    assert [s.value * 1e9 for s in samples] == pytest.approx([first_ns + 10 * n for n in slots])


def test_a_logger_that_starts_its_file_afresh_may_have_a_new_origin(tmp_path):
    lab = Lab(tmp_path, ["value"])
    with lab.running():
        lab.tick(3, polls=True)
        lab.logger.path.write_bytes(b"")
        lab.tick(3, polls=True)
        assert [s.segment for s in lab.settle()] == [0, 0, 0, 1, 1, 1]


def test_a_damaged_copy_is_named(tmp_path):
    lab = Lab(tmp_path, ["mjd", "value"])
    (tmp_path / "tic.log.1.gz").write_bytes(gzip.compress(b"1 2\n" * 99)[:-12])
    with lab.running():
        assert "tic.log.1.gz is damaged" in lab.instrument.driver.fault


def test_a_csv_logger_may_quote_its_fields_or_end_with_a_separator(tmp_path):
    lab = Lab(tmp_path, ["mjd", "value"])
    lab.logger.append('"MJD","phase"\n"60000.5","1e-9"\n60000.6;2e-9;\n"60000.7","3,5"\n')
    with lab.running():
        assert [sample.value for sample in lab.settle()] == [1e-9, 2e-9]


def test_one_log_can_feed_several_channels(tmp_path):
    (tmp_path / "room.log").write_text("60000.5 21.5 40\n")
    channel = 'instrument = "a"\nkind = "auxiliary"\nunit = "x"\ntau0 = 1\ncolumn'
    (tmp_path / "lab.toml").write_text(
        '[instruments.a]\ndriver = "file"\npath = "room.log"\ncolumns = ["mjd", "t", "rh"]\n'
        f'[channels.t]\n{channel} = "t"\n[channels.rh]\n{channel} = "rh"'
    )
    config = read_config(tmp_path / "lab.toml")
    with Journal(tmp_path / "data") as journal:
        both = [Series.current(journal, c, config.measurement_of(c)) for c in config.channels]
        Instrument(config, both).step()
        assert [[sample.value for sample in series.pending] for series in both] == [[21.5], [40]]

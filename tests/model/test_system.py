"""What differs between operating systems. `scripts/wine.sh` runs the Windows side for real."""

import ast
import errno
import os
import socket
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path, PurePosixPath, PureWindowsPath

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support.project import source_files
from tauwatch.drivers.transports.missing import explain
from tauwatch.model.errors import TauwatchError, reason
from tauwatch.model.system import files, links
from tauwatch.model.system.processes import run_program
from tauwatch.simulation.endpoints import TerminalEndpoint

NOT_EVERYWHERE = {
    "fcntl", "grp", "msvcrt", "pty", "pwd", "resource", "termios", "tty", "winreg", "ctypes",
    "os.chown", "os.fork", "os.fsync", "os.geteuid", "os.getuid", "os.killpg", "os.name",
    "os.openpty", "os.pread", "os.pwrite", "os.sched_getaffinity", "os.statvfs", "os.sysconf",
    "select.poll", "signal.SIGALRM", "signal.SIGHUP", "signal.SIGKILL", "sys.platform",
    "platform.system", "os.set_blocking", "socket.AF_UNIX",
}  # fmt: skip


@pytest.fixture
def windows(monkeypatch):
    monkeypatch.setattr(sys, "platform", "win32")


def names_in(path):
    for node in ast.walk(ast.parse(path.read_bytes())):
        match node:
            case ast.Import():
                yield from (alias.name for alias in node.names)
            case ast.ImportFrom(module=module, level=0):
                yield module
                yield from (f"{module}.{alias.name}" for alias in node.names)
            case ast.Attribute(value=ast.Name(id=module)):
                yield f"{module}.{node.attr}"


def test_only_one_folder_uses_what_some_system_lacks():
    users = {path.parent for path in source_files() if NOT_EVERYWHERE & set(names_in(path))}
    assert [folder.parts[-2:] for folder in users] == [("model", "system")]


@pytest.mark.parametrize(
    ("path", "uri"),
    [
        (PurePosixPath("/srv/a b?.db"), "file:///srv/a%20b%3F.db"),
        (PureWindowsPath(r"C:\lab\#1.db"), "file:///C:/lab/%231.db"),
        (PureWindowsPath(r"\\nas\share\lab.db"), "file:////nas/share/lab.db"),
    ],
)
def test_a_uri_names_no_host(path, uri):
    assert files.sqlite_uri(path) == uri


@settings(max_examples=20)
@given(st.text("a %?#&=:é", min_size=1, max_size=8))
def test_sqlite_opens_the_file_that_the_uri_is_of(tmp_path_factory, name):
    path = tmp_path_factory.mktemp("uri") / name
    uri = files.sqlite_uri(Path(f"/{path}"))  # with two slashes, as a share has
    with closing(sqlite3.connect(uri, uri=True)):
        assert list(path.parent.iterdir()) == [path]


def test_windows_flushes_a_file_through_a_writable_descriptor_and_no_folder(
    tmp_path, windows, monkeypatch
):
    written = []
    monkeypatch.setattr(os, "fsync", lambda descriptor: written.append(os.write(descriptor, b"x")))
    (tmp_path / "file").touch()
    files.sync(tmp_path / "file")
    files.sync(tmp_path)
    assert written == [1]


def test_macos_flushes_the_drives_cache(tmp_path, journal, monkeypatch):
    commands = []
    monkeypatch.setattr(sys, "platform", "darwin")
    monkeypatch.setattr("fcntl.F_FULLFSYNC", 51, raising=False)
    monkeypatch.setattr("fcntl.fcntl", lambda _, command: commands.append(command))
    files.sync(tmp_path)
    assert commands == [51]
    with journal.transaction() as db:
        assert db.execute("PRAGMA fullfsync").fetchall() == [(1,)]


def test_windows_needs_no_chown(tmp_path, windows, monkeypatch):
    monkeypatch.delattr(os, "chown")
    assert files.give_to_owner_of(tmp_path, tmp_path) is None


def test_a_rename_outwaits_a_virus_scanner(tmp_path, monkeypatch):
    refusals = [PermissionError(), PermissionError()]

    def replace(path, target):
        if refusals:
            raise refusals.pop()
        path.rename(target)

    monkeypatch.setattr(files, "CAN_RENAME_OPEN_FILES", False)
    monkeypatch.setattr(Path, "replace", replace)
    (tmp_path / "old").touch()
    files.rename(tmp_path / "old", tmp_path / "new")
    assert list(tmp_path.iterdir()) == [tmp_path / "new"]


def test_a_socket_is_used_though_its_keep_alive_timings_are_refused():
    class Refusing(socket.socket):
        def setsockopt(self, level, *rest):
            if level == socket.IPPROTO_TCP:
                raise OSError(errno.ENOPROTOOPT, "refused")
            super().setsockopt(level, *rest)

    with Refusing() as peer:
        links.keep_alive(peer)
        assert peer.getsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE)


@pytest.mark.parametrize("name", ["ASRL3::INSTR", "ASRLCOM3::INSTR"])
def test_a_com_port_may_be_named_either_way(windows, name):
    assert links.serial_resource(name) == "ASRL3::INSTR"


def test_windows_says_that_it_has_no_pseudo_terminals(tmp_path, windows):
    with pytest.raises(TauwatchError, match="Windows has no pseudo-terminals; use --link socket"):
        TerminalEndpoint(tmp_path / "tty")


@pytest.mark.parametrize(
    ("resource", "error", "advice"),
    [
        ("TCPIP::127.0.0.1::5025::SOCKET", "could not connect: -1073807339", "address and port"),
        ("ASRL3::INSTR", "could not open port 'COM3': FileNotFoundError(2)", "Device Manager"),
    ],
)
def test_a_link_that_fails_in_the_words_of_windows_is_explained(resource, error, advice):
    assert advice in explain(resource, Exception(error))


def test_a_winsock_error_has_words():
    assert reason(OSError(10061, "Es konnte keine Verbindung")) == os.strerror(errno.ECONNREFUSED)
    assert reason(OSError(10055, "No buffer space")) == "No buffer space"


def test_a_program_that_never_reads_its_input_is_timed_out(tmp_path):
    with pytest.raises(subprocess.TimeoutExpired):
        run_program(["sh", "-c", "exec 3<&0; sleep 600 <&3 &"], tmp_path, bytes(2**20), 0.1, False)

"""On a real file system of 6 MB, which takes the right to mount one."""

import os
import subprocess
from contextlib import suppress

import httpx
import pytest

from support.journals import contents, fill, set_aside, spoil, tables
from support.lab import make_config
from support.servers import tagged_lines, wait_until
from tauwatch.model.errors import TauwatchError
from tauwatch.service.api.server import serving
from tauwatch.storage.backup import back_up, restore
from tauwatch.storage.journal import FILE_NAME, Journal
from tauwatch.storage.repair import salvage


@pytest.fixture
def disk(tmp_path):
    (folder := tmp_path / "data").mkdir()
    try:
        command = ["mount", "-t", "tmpfs", "-o", "size=6m", "tmpfs", folder]
        subprocess.run(command, check=True, capture_output=True)
    except (OSError, subprocess.CalledProcessError):
        pytest.skip("this user may not mount a tmpfs")
    yield folder
    subprocess.run(["umount", "--lazy", folder], check=True)


def fill_up(disk, but_bytes=0):
    with suppress(OSError), (disk / "ballast").open("ab", buffering=0) as ballast:
        while True:
            ballast.write(bytes(2**16))
    os.truncate(disk / "ballast", (disk / "ballast").stat().st_size - but_bytes)


def test_it_is_reported_and_nothing_is_lost(tmp_path, disk, feed, receiver):
    hook = f'[[hooks]]\ntype = "webhook"\nurl = "{receiver.url}"'
    config = make_config(tmp_path, resource=feed.resource, rest=hook)

    def status():
        return httpx.get(f"{url}/api/v1/status", trust_env=False).json()

    def channel():
        return [status()["channels"]["cs1"][key] for key in ("state", "stored")]

    with serving(config) as (_, url):
        feed.send(tagged_lines(range(1000)))
        wait_until(lambda: channel() == ["ok", 1000])
        fill_up(disk)
        feed.send(tagged_lines(range(1000, 3000), 1000))
        (alert,) = wait_until(lambda: [a for a in receiver.alerts if a["rule"] == "journal"])
        journal = status()["journal"]
        assert [journal[key] for key in ("state", "held", "free_bytes")] == ["fault", 2000, 0]
        assert "disk is full" in journal["error"]
        assert "disk is full" in alert["summary"]
        assert channel() == ["fault", 1000]
        assert httpx.get(f"{url}/healthz", trust_env=False).status_code == 503
        (disk / "ballast").unlink()
        wait_until(lambda: status()["journal"]["state"] == "ok")
    fill_up(disk)
    with serving(config) as (_, url):
        assert wait_until(channel)[1] == 3000
    assert [row[5] for row in tables(disk)["samples"]] == list(range(3000))
    assert set_aside(disk) == []


def test_a_first_start_says_why_it_cannot(disk):
    fill_up(disk)
    for _ in range(2):
        with pytest.raises(TauwatchError, match="disk is full"):
            Journal(disk / "new")
    (disk / "ballast").unlink()
    with Journal(disk / "new"):
        assert set_aside(disk / "new") == []


def test_a_salvage_waits_for_room(disk, monkeypatch):
    with Journal(disk) as journal:
        fill(journal, 4)
    whole = tables(disk)
    spoil(disk / FILE_NAME, 0, 100)
    fill_up(disk, but_bytes=100_000)
    before = contents(disk)
    with pytest.raises(TauwatchError, match=r"cannot be salvaged yet: that needs 0\.\d MB free"):
        Journal(disk)
    monkeypatch.setattr(salvage, "_SPARE_BYTES", -(10**9))  # as if it filled up meanwhile
    with pytest.raises(TauwatchError, match=r"cannot be salvaged yet: .* disk is full"):
        Journal(disk)
    assert (contents(disk), list(disk.glob("unfinished*"))) == (before, [])
    (disk / "ballast").unlink()
    with Journal(disk):
        assert tables(disk) == whole


def test_a_backup_or_a_restore_that_does_not_fit_leaves_nothing(tmp_path, disk):
    with Journal(disk) as journal:
        fill(journal, 4)
    fill_up(disk, but_bytes=100_000)
    before = contents(disk), sorted(disk.iterdir())
    with pytest.raises(TauwatchError, match=r"data/b cannot be written: .* disk is full"):
        back_up(disk, disk / "b")
    assert back_up(disk, tmp_path / "b").samples == 2400
    with pytest.raises(TauwatchError, match="disk is full"):
        restore(tmp_path / "b", disk)
    assert (contents(disk), sorted(disk.iterdir())) == before

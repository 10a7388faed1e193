"""One flipped bit, anywhere in a journal, never changes what a reader gets without a report."""

import random
import shutil

import numpy as np
import pytest
from typer.testing import CliRunner

from support.journals import LOG_NAME, PAGE, as_after_a_kill, fill, set_aside, tables
from support.lab import START_NS, append, write_config
from tauwatch.model.errors import TauwatchError
from tauwatch.service.cli.program import app
from tauwatch.storage.annotations import Annotations
from tauwatch.storage.event_log import EventLog
from tauwatch.storage.journal import FILE_NAME, Journal
from tauwatch.storage.series import Series, catalogue


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    """Each has sealed blocks and a tail. `killed` has them all in its log."""
    root = tmp_path_factory.mktemp("originals")
    with Journal(root / "closed") as journal:
        for series in fill(journal, 5):
            for value in range(10):
                append(series, [value * 1e-9])
        as_after_a_kill(root / "closed", root / "killed")
    return root


def all_that_results_rest_on(folder):
    with Journal(folder, "reader") as journal:
        found = [catalogue(journal), EventLog(journal, "alert").between("a", 0, 2**62)]
        for name in ("a", "b"):
            found.append(Annotations(journal).find("exclusion", name))
            for series, slots in Series.parts(journal, name, START_NS + 1, START_NS + 10**14):
                found += [slots, series.judged_slot(), series.outlier_slots(-1), series.newest(20)]
                found += [series.latest_tag_in_channel(), list(series)]
        samples, position = journal.samples(lambda store: store.since(0, 10**6))
        return [*found, samples.tolist(), position]


def flip(path, rng):
    """Half of the time a bit of a byte that is not 0, since many pages are nearly empty."""
    data = bytearray(path.read_bytes())
    places = (
        np.flatnonzero(np.frombuffer(data, np.uint8)) if rng.random() < 0.5 else range(len(data))
    )
    data[place := int(rng.choice(places))] ^= (bit := 1 << rng.randrange(8))
    path.write_bytes(data)
    return path.name, place // PAGE, place % PAGE, bit


@pytest.mark.parametrize(("state", "name"), [("closed", FILE_NAME), ("killed", LOG_NAME)])
def test_a_flip_is_reported_or_changes_nothing_and_costs_at_most_a_block(
    originals, tmp_path, state, name
):
    right, whole = all_that_results_rest_on(originals / "closed"), tables(originals / "closed")
    reported = 0
    for seed in range(100):
        folder = shutil.copytree(originals / state, tmp_path / str(seed))
        place = flip(folder / name, random.Random(seed))
        try:
            assert all_that_results_rest_on(folder) == right, place
        except TauwatchError as error:
            assert "is damaged" in str(error), place
            if (reported := reported + 1) <= 20:
                with Journal(folder):
                    salvaged = set(tables(folder)["samples"])
                assert salvaged <= set(whole["samples"]), place
                assert len(salvaged) >= len(whole["samples"]) - 1200, place
    assert reported >= 20


def test_an_export_gives_the_sound_blocks_and_fails_and_then_tells_of_the_salvage(tmp_path):
    config = write_config(tmp_path)
    with Journal(tmp_path / "data") as journal:
        fill(journal)
        data = journal.value("SELECT data FROM blocks WHERE series = 1 AND after_slot = 1199")

    def export():
        return CliRunner().invoke(app, ["export", str(config), "a"])

    whole, path = export().stdout.splitlines(), tmp_path / "data" / FILE_NAME
    path.write_bytes(path.read_bytes().replace(data[-40:], bytes(40)))
    damaged = export()
    assert "is damaged (a block of samples fails its checksum" in str(damaged.exception)
    assert damaged.stdout.splitlines() == [*whole[:1202], "# missing: 1200", *whole[2402:]]
    with Journal(tmp_path / "data"):
        pass
    salvaged = export()
    assert (salvaged.exit_code, salvaged.stdout) == (0, damaged.stdout)
    assert f"samples may be missing: see {set_aside(tmp_path / 'data')[0]}" in salvaged.stderr

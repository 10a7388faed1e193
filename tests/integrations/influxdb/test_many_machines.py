"""Two acquisition nodes and an analysis node, as processes, against one node that does it all."""

from contextlib import ExitStack, closing
from dataclasses import asdict

import numpy as np
import pytest

from support.nodes import Link
from support.servers import Feed, Running, tagged_lines, wait_until
from tauwatch.service.cli.config_file import read_config
from tauwatch.service.runtime.lab import Lab
from tauwatch.simulation.server import EmulatorServer
from tauwatch.storage.journal import Journal

CHANNELS = {
    "north": 'kind = "phase", tau0 = 1.0, wrap = "100ns"',
    "south": 'kind = "frequency", tau0 = 1.0, gate = 0.5, nominal = 10e6',
}
ANALYSED = {
    "north": 'kind = "phase", tau0 = 1.0',
    "south": 'kind = "frequency", tau0 = 1.0, gate = 0.5',
}
COUNT = 3000


def record(name, start, stop):
    """With a spike, a gap, and a break."""
    noise = np.random.default_rng(len(name) + (name == "north")).normal(size=COUNT)
    noise[[700, 2200]] += 60
    phase_s = (np.arange(COUNT) * 1e-9 + noise * 2e-11) % 1e-7
    values = phase_s if name == "north" else 10e6 + noise * 1e-4
    lines = tagged_lines(values).splitlines(keepends=True)
    lines[400:410] = lines[1800:1810] = [""] * 10
    lines[1500] = "# segment\n" + lines[1500]
    return "".join(lines[start:stop])


def leaves(tree, path=""):
    """Each by its path, but for the age."""
    if not isinstance(tree, dict | list):
        return {} if path == "/age" else {path: tree}
    branches = tree.items() if isinstance(tree, dict) else enumerate(tree)
    return {k: v for key, branch in branches for k, v in leaves(branch, f"{path}/{key}").items()}


def test_three_nodes_give_the_results_of_one_also_after_a_link_was_down(site):
    feeds, tables = {}, {}
    for name in CHANNELS:
        feeds[name] = Feed(), Feed()
        resources = [site.enter_context(EmulatorServer(feed)).resource for feed in feeds[name]]
        tables[name] = [
            f'driver = "text"\ncolumns = ["mjd", "value"]\nresource = "{r}"' for r in resources
        ]
    link = site.enter_context(closing(Link(site.influxd.url)))
    (site.folder / "one.toml").write_text(
        '[service]\ndata_dir = "one"\nlisten = "127.0.0.1:0"\n[channels]\n'
        + "".join(f'{name} = {{ instrument = "{name}", {CHANNELS[name]} }}\n' for name in CHANNELS)
        + "".join(f"[instruments.{name}]\n{tables[name][1]}\n" for name in CHANNELS)
    )
    configs = [
        site.config("north", tables["north"][0], {"north": CHANNELS["north"]}),
        site.config("south", tables["south"][0], {"south": CHANNELS["south"]}, link.url),
        site.config("analysis", site.source(), ANALYSED),
    ]

    def send(start, stop):
        for name, both in feeds.items():
            for feed in both:
                feed.send(record(name, start, stop))

    def assert_the_same(name, samples):
        wait_until(lambda: one.monitors[name].stability("1d").samples == samples)
        expected = asdict(one.monitors[name].stability("1d"))
        document = analysis.stability_with(name, samples)
        assert len(document["statistics"]["mdev"]) > 5
        assert leaves(document) == {
            path: pytest.approx(leaf, rel=1e-9, abs=0) if isinstance(leaf, float) else leaf
            for path, leaf in leaves(expected).items()
        }
        return document

    with ExitStack() as nodes:
        _, south, analysis = (
            nodes.enter_context(Running(site.folder, "run", config)) for config in configs
        )
        journal = nodes.enter_context(Journal(site.folder / "one"))
        one = nodes.enter_context(Lab(read_config(site.folder / "one.toml"), journal))
        send(0, 1000)
        for name in CHANNELS:
            assert_the_same(name, 990)

        link.is_up = False
        send(1000, COUNT)
        assert_the_same("north", 2980)
        wait_until(lambda: south.status()["influxdb"]["state"] == "fault")
        assert analysis.status()["channels"]["south"]["stored"] == 990

        link.is_up = True
        document = assert_the_same("south", 2980)
        assert (document["missing"], document["segments"], document["outliers"]) == (20, 2, 2)
        assert analysis.status()["influxdb"]["error"] is None
    assert len(site.query("SELECT value FROM phase, frequency")) == 2 * 2980

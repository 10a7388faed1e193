"""Eight real clocks, streamed to the running service as a star, against values worked out apart."""

from contextlib import ExitStack

import numpy as np
import pytest

from support.reference import shared
from support.served import START_NS, served
from support.servers import Feed, wait_until
from tauwatch.model.mjd import format_mjd
from tauwatch.service.cli.config_file import read_config
from tauwatch.simulation.server import EmulatorServer

CLOCKS = ["E01", "E02", "E03", "E04", "E05", "E24", "E11", "G01"]
KEYS = 'kind = "phase"\ntau0 = 60\nwindows = ["1d"]\ntaus = [60, 600]\n'


def config_file(folder, resources, in_star):
    mean = ", ".join(f"{name} = {1 / 6}" for name in CLOCKS[:6])
    text = f"""
        [service]
        listen = "127.0.0.1:0"
        [channels.difference]
        combine = {{ E01 = 1, E02 = -1 }}
        clocks = ["E01", "E02"]
        {KEYS}
        [channels.mean]
        combine = {{ {mean} }}
        {KEYS}
    """
    for name, resource in zip(CLOCKS, resources, strict=True):
        text += f'[instruments.{name}]\ndriver = "text"\ncolumns = ["mjd", "value"]\n'
        text += f'resource = "{resource}"\n[channels.{name}]\ninstrument = "{name}"\n{KEYS}'
        text += f'clocks = ["{name}", "BRUX"]\n' if name in in_star else ""
    (path := folder / "lab.toml").write_text(text)
    return path


def oadev(document):
    return [point["value"] for point in document["statistics"]["oadev"]]


def test_the_difference_the_mean_and_the_hat(tmp_path):
    seconds, *columns = np.loadtxt(shared("clocks/gnss-clocks-2020-06-25.txt")).T.tolist()
    feeds = [Feed() for _ in CLOCKS]
    with ExitStack() as stack:
        resources = [stack.enter_context(EmulatorServer(feed)).resource for feed in feeds]
        path = config_file(tmp_path, resources, CLOCKS)
        service = stack.enter_context(served(read_config(path)))
        for feed, column in zip(feeds, columns, strict=True):
            tags = (format_mjd(START_NS + int(second) * 10**9) for second in seconds)
            feed.send("".join(f"{tag} {x!r}\n" for tag, x in zip(tags, column, strict=True)))

        def results(name):
            wait_until(lambda: service.get(f"channels/{name}/stability")["samples"] == 1440)
            return service.get(f"channels/{name}/stability")

        difference, mean, *_ = map(results, ["difference", "mean", *CLOCKS])
        of_eight = service.get("clocks", confidence=0.95)
        service.lab.reload(lambda: read_config(config_file(tmp_path, resources, CLOCKS[:3])))
        for name in CLOCKS:
            results(name)
        of_three = service.get("clocks")
    alone = [1.2467e-13, 2.5894e-14]
    assert oadev(difference) == pytest.approx([1.7438e-13, 4.1558e-14], rel=4e-5, abs=0)
    assert oadev(mean) == pytest.approx([5.8278e-14, 1.2160e-14], rel=4e-5, abs=0)
    assert oadev(of_three["E01"]) == pytest.approx(alone, rel=4e-5, abs=0)
    assert list(of_eight) == ["BRUX", *CLOCKS]
    for point, value in zip(of_eight["E01"]["statistics"]["oadev"], alone, strict=True):
        assert point["lo"] < value < point["hi"]

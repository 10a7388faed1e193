"""The Python examples of each page run, in order, in a folder that holds `cs1.txt`.

An example that names the service at port 8642 is pointed at a service of this test's own. A block
whose first line names a file, such as `# my_driver.py`, is only compiled.
"""

import re

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot

from support.manual import PAGES, examples, file_named_by, name_of
from support.served import lines_of, prepare, served
from tauwatch.service.cli.config_file import read_config

USUAL_ADDRESS = re.compile(r"http://(localhost|127\.0\.0\.1):8642")
NOISE = np.random.default_rng(0).normal(size=(2, 4000))
PHASE = 1e-11 * NOISE[0].cumsum()
ROOM = 21 + np.sin(np.arange(4000) / 100) + NOISE[1] / 100
CLOCKS = ["cs1-hm1", "ocxo-hm1", "sim-caesium-maser", "sim-rubidium-maser"]


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    """A service that has the channels which the examples name."""
    path = tmp_path_factory.mktemp("service") / "lab.toml"
    path.write_text(
        '[service]\nlisten = "127.0.0.1:0"\n[channels]\n'
        'room = { archive = true, kind = "auxiliary", tau0 = 10, unit = "degC" }\n'
        + "".join(f'{name} = {{ archive = true, kind = "phase", tau0 = 10 }}\n' for name in CLOCKS)
    )
    config = read_config(path)
    prepare(config, "room", ROOM)
    for name in CLOCKS:
        prepare(config, name, PHASE)
    with served(config) as running:
        yield running


@pytest.fixture
def folder(tmp_path, monkeypatch):
    (tmp_path / "cs1.txt").write_text(lines_of(PHASE))
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")
    yield
    pyplot.close("all")


@pytest.mark.usefixtures("folder")
@pytest.mark.parametrize("page", [page for page in PAGES if examples(page, "python")], ids=name_of)
def test_the_python_examples_run(page, request):
    names = {}
    for number, code in enumerate(examples(page, "python"), 1):
        if USUAL_ADDRESS.search(code):
            code = USUAL_ADDRESS.sub(request.getfixturevalue("service").url, code)
        compiled = compile(code, f"{name_of(page)}, example {number}", "exec")
        if not file_named_by(code):
            exec(compiled, names)

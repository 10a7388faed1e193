"""A channel's stored spans follow its setting for gaps."""

import numpy as np
import pytest

from support.lab import append, make_config
from tauwatch.analysis import mdev
from tauwatch.service.api.span_results import analysis_of, history_of, load
from tauwatch.storage.series import Series


@pytest.mark.parametrize("gaps", ["partial", "strict"])
@pytest.mark.parametrize("every", [1, 2])
def test_the_analysis_and_the_history_use_it_and_name_it(tmp_path, journal, gaps, every):
    keys = f'kind = "phase"\ntau0 = 1\noutliers = "keep"\ngaps = "{gaps}"'
    channel = make_config(tmp_path, channel=keys).channels["cs1"]
    series = Series.current(journal, "cs1", channel.measurement)
    x = 1e-11 * np.random.default_rng(0).normal(size=1999).cumsum()
    x[200::200] = np.nan
    append(series, x[:200])
    for start in range(201, len(x), 200):
        append(series, x[start : start + 199], gap=1)
    loaded = load(series, channel, range(len(x)), every)

    found = analysis_of(series, loaded, ["mdev"], [40, 100], None, 0.683, gaps)
    expected = mdev(x[::every], every, taus=[40, 100], gaps=gaps).value
    assert [p.value for p in found.statistics["mdev"]] == pytest.approx(expected, rel=1e-9, abs=0)
    history = history_of(loaded, "mdev", [100], 1000, None)
    assert (found.gaps, history.gaps) == (gaps, gaps)
    assert (history.value[0][-1] is None) == (gaps == "strict")

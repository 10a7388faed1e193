import os
import subprocess
import sys

import numba

from tauwatch.analysis import compiled

SCRIPT = """
import sys
import numpy as np
from tauwatch.analysis.compiled import compiled

@compiled
def ramp(count):
    return np.arange(count) * 0.5

@compiled
def last(count):
    return ramp(count)[-1]

print(ramp(3).tolist(), sum(ramp.stats.cache_hits.values()))
if sys.argv[1:]:
    print(last(5))
"""


def test_a_cached_function_loads_in_a_new_process_and_can_be_built_on(tmp_path):
    (script := tmp_path / "script.py").write_text(SCRIPT)
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    first = subprocess.check_output([sys.executable, script], text=True, env=env)
    second = subprocess.check_output([sys.executable, script, "more"], text=True, env=env)
    assert first == "[0.0, 0.5, 1.0] 0\n"
    assert second == "[0.0, 0.5, 1.0] 1\n2.0\n"


def test_it_is_said_once_that_nothing_can_be_cached(monkeypatch, caplog):
    def without_a_cache_folder(cache=False, **_):
        if cache:
            raise RuntimeError("cannot cache function: no locator available")
        return lambda function: function

    monkeypatch.setattr(numba, "njit", without_a_cache_folder)
    compiled._warn_of_no_cache.cache_clear()
    assert [compiled.compiled(function)(-2) for function in (abs, float)] == [2, -2.0]
    (message,) = caplog.messages
    assert "set NUMBA_CACHE_DIR" in message

import os
import subprocess
import sys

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

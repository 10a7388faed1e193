"""Keys that channels share."""

import pytest

from support.lab import make_config
from tauwatch.model.errors import TauwatchError

SHARED = """
    [defaults.rubidium]
    instrument = "bench"
    kind = "phase"
    tau0 = 10
    events = { phase_jump = "50ns", time_error = "1us" }
    [channels.rb1]
    defaults = "rubidium"
    [channels.rb2]
    defaults = "rubidium"
"""


def test_a_channel_equals_one_with_its_defaults_written_out(tmp_path):
    own = 'tau0 = 20\nevents.phase_jump = "9ns"'
    written = 'kind = "phase"\ntau0 = 20\nevents = { phase_jump = "9ns", time_error = "1us" }'
    channels = make_config(tmp_path, channel=written, rest=SHARED + own).channels
    assert channels["rb2"] == channels["cs1"]
    assert (channels["rb1"].tau0, channels["rb1"].events.time_error) == (10, 1e-6)


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("tau0 = 10", "tau0 = -1", "defaults.rubidium.tau0: should be greater than 0"),
        ("tau0 = 10", "tau = 10", "defaults.rubidium: unknown key 'tau'; did you mean"),
        ("[defaults.rubidium]", "[defaults]", "defaults: give each set a name"),
        ("[defaults.rubidium]", "[[defaults]]", "defaults: give each set a name"),
        ('1]\n    defaults = "rubidium"', '1]\ndefaults = "rubidum"', "did you mean 'rubidium'?"),
        ('1]\n    defaults = "rubidium"', "1]\ndefaults = [1]", "rb1.defaults: should be the name"),
        ("1]\n    defaults =", "1]\ndefault =", "did you mean 'defaults'?"),
        ("rb1]", "rb1]\narchive = true", "out (it takes instrument from [defaults.rubidium])"),
        ("rb1]", 'rb1]\nkind = "auxiliary"', "only (it takes events from [defaults.rubidium])"),
    ],
)
def test_a_mistake_is_named_once_where_it_stands(tmp_path, old, new, expected):
    with pytest.raises(TauwatchError) as refusal:
        make_config(tmp_path, rest=SHARED.replace(old, new))
    (line,) = str(refusal.value).splitlines()
    assert expected in line

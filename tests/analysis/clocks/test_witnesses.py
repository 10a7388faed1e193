"""What a witness's terms show of a rise in noise, where the truth is known."""

import numpy as np
import pytest

from tauwatch.analysis.clocks.witnesses import Answer, Rise, Terms

COUNT = 512


def answer(seed, loud_terms, level, shared_part):
    """The witness has `shared_part` of the channel's new noise, and the rest is its own."""
    before, now, added = np.random.default_rng(seed).normal(size=(3, 2, COUNT))
    added[1] = shared_part * added[0] + np.sqrt(1 - shared_part**2) * added[1]
    now[:, -loud_terms:] += level * added[:, -loud_terms:]
    own, witness = ([Terms(x[k], 0, 1, 1) for x in (before, now)] for k in (0, 1))
    return Rise(*own).answer(*witness)


@pytest.mark.parametrize(("loud_terms", "level"), [(8, 300), (30, 20), (COUNT, 2)])
@pytest.mark.parametrize("shared_part", [0, 1, -1])
def test_two_rises_are_the_same_only_if_their_noise_is(loud_terms, level, shared_part):
    answers = {answer(seed, loud_terms, level, shared_part) for seed in range(50)}
    assert {one is Answer.SAME for one in answers} == {shared_part != 0}


def test_a_witness_that_stays_quiet_lacks_the_rise():
    before, now = np.random.default_rng(0).normal(size=(2, 2, COUNT))
    now[0] *= 2
    own, witness = ([Terms(x[k], 0, 1, 1) for x in (before, now)] for k in (0, 1))
    assert Rise(*own).answer(*witness) is Answer.ABSENT

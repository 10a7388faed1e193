from hypothesis import given
from hypothesis import strategies as st

from tauwatch.acquisition.witnesses import Witness, Witnesses
from tauwatch.model.clock import Instant
from tauwatch.model.mjd import SECOND_NS

OFFSETS_S = st.sampled_from([0, 10, -14, 29, 31, -46, 60, 61, -61, 100, 3600, 3661])
HEAR = st.tuples(st.just("hear"), OFFSETS_S, st.sampled_from("abc"))
STEP = st.tuples(st.sampled_from(["set the host", "overrule"]), OFFSETS_S, st.none())


@given(st.lists(HEAR | STEP, min_size=8))
def test_the_dissent_is_that_of_every_channel_however_the_hosts_clock_moves(steps):
    witnesses, heard, overruled_s, host_s = Witnesses(Instant(0, 0.0), {}), {}, {}, 0
    for now_s, (action, offset_s, channel) in enumerate(steps):
        if action == "hear":
            said = Instant((now_s + offset_s) * SECOND_NS, now_s)
            witnesses.hear(channel, Witness(said, 5, is_astray=channel == "c"))
            heard[channel] = offset_s, now_s
        elif action == "set the host":
            host_s = offset_s
        now = Instant((now_s + host_s) * SECOND_NS, now_s)
        live = {name: s - host_s for name, (s, at_s) in heard.items() if now_s <= at_s + 5}
        far = {n: s for n, s in live.items() if min(abs(s), abs(s - overruled_s.get(n, 0))) > 60}
        assert witnesses.dissent(now) == {name: s * SECOND_NS for name, s in far.items()}
        assert witnesses.dispute(now) == bool(far.keys() - {"c"})
        assert witnesses.second(now) == any(abs(s) <= 60 for n, s in live.items() if n != "c")
        if action == "overrule":
            assert witnesses.overrule(now) == bool(far)
            overruled_s |= far


def test_a_question_looks_at_no_channel_that_agrees(monkeypatch):
    now = Instant(0, 0.0)
    witnesses = Witnesses(now, {})
    for number in range(100):
        witnesses.hear(str(number), Witness(now, 5, is_astray=False))
    monkeypatch.delattr(Witness, "offset_ns")
    assert not witnesses.dispute(Instant(2 * SECOND_NS, 1.0))

"""What a channel shows before its first analysis, and what it reads after a reload."""

from support.star_lab import StarLab, table
from tauwatch.alerts.rules.spec import SpecRule
from tauwatch.formats.lines.plain import parse_lines
from tauwatch.service.runtime.status import status_of


def test_a_channel_waits_until_its_rules_have_seen_a_result(tmp_path, monkeypatch):
    with StarLab(tmp_path, table("a", 'spec = "s"'), "[specs.s]\noadev = [[1, 1], [4, 1]]") as lab:
        states = []
        monkeypatch.setattr(
            SpecRule, "on_update", lambda *_: states.append(status_of(lab.lab).channels["a"].state)
        )
        assert lab.give("a", [1e-9, 3e-9, 2e-9]).status("a").state == "ok"
        assert states == ["waiting"]


def test_a_reload_that_swaps_two_columns_applies_at_once_in_new_series(tmp_path):
    def tables(of_a, of_b):
        columns = 'columns = ["x", "y"]\n'
        return columns, table("a", f'column = "{of_a}"'), table("b", f'column = "{of_b}"')

    with StarLab(tmp_path, *tables("x", "y")) as lab:
        lab.lab.instruments["bench"]._take(parse_lines(["7e-9 8e-9"], ["x", "y"]), flush=True)
        lab.reload(*tables("y", "x"))
        lab.lab.instruments["bench"]._take(parse_lines(["1e-9 2e-9"], ["x", "y"]), flush=True)
        assert [lab.samples(name)["value"].tolist() for name in "ab"] == [[2e-9], [1e-9]]

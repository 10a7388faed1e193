import subprocess
import sys

import pytest

from tauwatch.analysis.stability.statistics import STATISTICS, Statistic
from tauwatch.model.stability import ROLLING, StatisticEntry

ENTRY = StatisticEntry("trial:Trial", "TRIAL")


@pytest.mark.parametrize("name", ROLLING)
def test_a_rolling_statistic_has_a_term_that_can_be_kept_up_to_date(name):
    assert STATISTICS[name].rolling_term(4).m == 4


def test_statistics_share_sums_only_if_they_work_them_out_alike():
    class OwnSums(Statistic):
        def sums(self, span, m, part, parts):
            return super().sums(span.part(0, 100), m, part, parts)

    assert STATISTICS["mdev"].key(4) == STATISTICS["tdev"].key(4)
    assert OwnSums(ENTRY).key(4) != STATISTICS["oadev"].key(4)


def test_terms_that_the_loops_cannot_form_are_refused():
    class ModifiedHadamard(Statistic):
        order, modified = 3, True

    with pytest.raises(NotImplementedError, match="order 2"):
        ModifiedHadamard(ENTRY)


def test_the_help_lists_the_statistics_without_loading_the_mathematics():
    script = (
        "import atexit, sys; from tauwatch.service.cli import main; "
        "atexit.register(lambda: print({'numba', 'scipy'} & set(sys.modules))); main()"
    )
    output = subprocess.check_output([sys.executable, "-c", script, "analyze", "--help"], text=True)
    assert "theobr" in output
    assert output.endswith("set()\n")

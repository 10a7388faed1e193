"""The definitions of the statistics, loaded from `STATISTIC_TABLE`.

They are the ones that Stable32 and AllanTools use. For the FM noises, the tests check the tables
of bias and the empirical degrees of freedom against simulation.
"""

from pkgutil import resolve_name

from ....model.errors import TauwatchError
from ....model.stability import STATISTIC_TABLE
from .base import Statistic

STATISTICS: dict[str, Statistic] = {
    name: resolve_name(f"{__name__}.{entry.definition}")(entry)
    for name, entry in STATISTIC_TABLE.items()
}


def statistic_named(name: str) -> Statistic:
    """Return the statistic of this name, or raise an error that lists the names."""
    if name not in STATISTICS:
        raise TauwatchError(f"unknown statistic {name!r}; choose from {', '.join(STATISTICS)}")
    return STATISTICS[name]

"""Masks, which are limits against tau, and those of the ITU-T for primary reference clocks."""

import math
from dataclasses import dataclass

import numpy as np

from ..model.compliance import Corners

ENDLESS_S = 1e12


@dataclass(frozen=True)
class Mask:
    """A limit against tau, whose corners are joined by straight lines on log-log or linear axes."""

    corners: Corners
    linear: bool = False

    def covers(self, tau_s: float) -> bool:
        return self.corners[0][0] <= tau_s <= self.corners[-1][0]

    def at(self, tau_s: float) -> float:
        """Return the limit at this tau."""
        if self.linear:
            limit = np.interp(tau_s, *np.transpose(self.corners))
        else:
            limit = math.exp(np.interp(math.log(tau_s), *np.log(self.corners).T))
        return float(f"{limit:.12g}")

    def drawn(self, shortest_s: float, longest_s: float) -> Corners:
        """Return points that draw the mask on log-log axes, for a plot of this range of taus."""
        if not self.linear:
            return self.corners
        ends = np.clip([shortest_s, longest_s], self.corners[0][0], self.corners[-1][0])
        knees = [tau_s for tau_s, _ in self.corners if ends[0] < tau_s < ends[1]]
        return [
            [tau_s, self.at(tau_s)] for tau_s in sorted({*knees, *np.geomspace(*ends).tolist()})
        ]


def _itu(*corners: tuple[float, float]) -> Mask:
    """Return a mask from corners in seconds and nanoseconds.

    It is linear, since the recommendations give each piece as a + b tau.
    """
    return Mask([[tau_s, limit_ns / 1e9] for tau_s, limit_ns in corners], linear=True)


_PRC_START = (0.1, 25 + 0.275 * 0.1)
_PRC_TDEV = _itu((0.1, 3), (100, 3), (1000, 30), (10_000, 30))

ITU_TIME_ERRORS_S = {"G.8272-A": 100e-9, "G.8272-B": 40e-9}
"""The limits on the phase itself, which are judged only if `events.time_error` is set."""

ITU_MASKS = {
    "G.811": {
        "mtie": _itu(_PRC_START, (1000, 300), (ENDLESS_S, 290 + 0.01 * ENDLESS_S)),
        "tdev": _PRC_TDEV,
    },
    "G.811.1": {
        "mtie": _itu(
            (0.1, 4), (1, 4), (100, 15.004), (1000, 15.0375), (ENDLESS_S, 14.0375 + ENDLESS_S / 1e3)
        ),
        "tdev": _itu((0.1, 1), (10_000, 1)),
    },
    "G.8272-A": {
        "mtie": _itu(_PRC_START, (75 / 0.275, 100), (ENDLESS_S, 100)),
        "tdev": _PRC_TDEV,
    },
    "G.8272-B": {
        "mtie": _itu(_PRC_START, (15 / 0.275, 40), (ENDLESS_S, 40)),
        "tdev": _itu((0.1, 1), (100, 1), (500, 5), (100_000, 5)),
    },
}

"""The degrees of freedom of a statistic under a mix of noises and drift."""

import numpy as np

from ..compiled import Array
from ..span import Span
from .covariances import ALPHAS, DRIFT, FLICKER_FM, FLICKER_PM, WHITE_FM
from .intervals import mixed_edf
from .statistics import Statistic

_MOST_EXACT_TAUS = 100  # with more, those between a spread of them are interpolated

# Greenhall and Riley average the phase over each sample. A counter takes it at an instant, and
# then white FM's terms at m = 1 are more alike.
_SAMPLED_WHITE_FM = 23 / 27

# For each noise, the variance of the mean of n terms in a row, over that of one term, is about
# this factor times m / n over the edf. Random-walk FM's terms do not cancel, so it has none.
# The factors were matched to the exact sums of the covariances.
_END_FACTORS = np.array([[0.4], [0.56], [1.0], [1.5]])
_UNCANCELLED = 1.4  # the most that this variance can be, times the edf
_GAP_EXPONENTS = np.array([[1.0], [1.5], [2.0], [2.0]])  # a gap of g slots is (g/m)**this ends


def edf_of_mix(statistic: Statistic, span: Span, m: Array, terms: Array, shares: Array) -> Array:
    """Return the degrees of freedom at each factor m, which has so many terms.

    `shares` has a row for each part of the mix, with its share of the variance at each m.
    """
    exact = _exact_places(len(m))
    edfs = np.ones((DRIFT, len(m)))
    # Against this, the logarithm of the edf is nearly straight at both ends of the taus.
    position = np.log(m / (m[-1] + 1 - m))
    points = list(zip(m[exact].tolist(), terms[exact].tolist(), strict=True))
    for part in np.flatnonzero(shares[:DRIFT].any(axis=1)).tolist():
        alpha = min(ALPHAS[part], 0) if span.measurement.has_dead_time else ALPHAS[part]
        found = np.array([statistic.edf(alpha, *point, span) for point in points])
        if alpha == ALPHAS[WHITE_FM] and m[0] == 1:
            found[0] *= _SAMPLED_WHITE_FM
        if len(found) < len(m):
            per_term = np.interp(position, position[exact], np.log(found / terms[exact]))
            found = np.exp(per_term) * terms
        edfs[part] = found
    scatter = 1 / mixed_edf(shares[:DRIFT], edfs)
    if shares[DRIFT].any():
        # Drift adds the same to every term, so it scatters only through the mean of their noise.
        means = _variances_of_mean(statistic, span, m, terms) / edfs
        scatter += 2 * shares[DRIFT] * (shares[:DRIFT] * means).sum(axis=0)
    return np.maximum(1 / scatter, 1)


def _exact_places(count: int) -> Array:
    """Return the places, among so many taus, at which each noise's edf is worked out in full."""
    if count <= _MOST_EXACT_TAUS:
        return np.arange(count)
    from_end = np.geomspace(1, count / 2, 16).round().astype(int)
    evenly = np.linspace(0, count - 1, 12).astype(int)
    return np.unique(np.r_[from_end - 1, evenly, count - from_end])


def _variances_of_mean(statistic: Statistic, span: Span, m: Array, terms: Array) -> Array:
    """Return, for each noise, the variance of the mean of the terms, in units of one's over edf.

    In a sum of terms in a row, all but the phase near its two ends cancels. Gaps add more ends.
    """
    variances = np.full((DRIFT, len(m)), _UNCANCELLED)
    if not statistic.bridges_gaps or span.measurement.has_dead_time:
        return variances
    ends = np.ones((len(_END_FACTORS), 1))
    if not span.is_whole:
        ends = np.hstack([_pairs_of_ends(statistic, span, each) for each in m.tolist()])
    taus = terms / m if statistic.overlapping else terms
    cancelled = _END_FACTORS * ends / taus
    cancelled[FLICKER_FM] *= 1 + np.log1p(taus / ends[FLICKER_FM]) / 2  # its ends wander apart
    if not statistic.modified:  # the fast part of flicker PM adds to its edf, but not to the mean
        cancelled[FLICKER_PM] *= 1 + np.log(m) / 5
    variances[:-1] = np.minimum(cancelled, _UNCANCELLED)
    return variances


def _pairs_of_ends(statistic: Statistic, span: Span, m: int) -> Array:
    """Return, for each noise that cancels, how many rows of terms the gaps are as bad as."""
    key, gaps = statistic.filter(m), span.gap_lengths
    if span.integrated or (key.width > 1 and not span.most_missing(key)):
        lengths, counts = span.stretch_lengths
        return np.full(_GAP_EXPONENTS.shape, float(counts @ (lengths >= key.points)))
    longest = span.most_missing(key) if key.width > 1 else m
    is_bridged = (gaps > 0) & (gaps <= longest)  # a break has a length of 0
    lengths, counts = np.unique(np.where(is_bridged, gaps, m), return_counts=True)
    return 1 + ((lengths / m) ** _GAP_EXPONENTS @ counts)[:, None]

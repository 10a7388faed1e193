"""The degrees of freedom of a statistic under a mix of noises and drift."""

import numpy as np

from ..compiled import Array
from ..span import Span
from .covariances import ALPHAS, DRIFT, RANDOM_WALK_FM, WHITE_FM, term_covariance
from .intervals import mixed_edf
from .statistics import Statistic

_MOST_EXACT_TAUS = 100  # with more, those between a spread of them are interpolated

# Greenhall and Riley average the phase over each sample. A counter takes it at an instant, and
# then white FM's terms at m = 1 are more alike.
_SAMPLED_WHITE_FM = 23 / 27

_UNCANCELLED = 1.4  # the most that the variance of the terms' mean can be, over one's, times edf
_GAP_EXPONENTS = np.array([[1.0], [1.5], [2.0], [2.0]])  # a gap of g slots is (g/m)**this ends
_LONGEST_ROW = 1000  # in taus: the sum of a longer row of terms would lose its digits
_SHIFTS = 8  # sums of plain terms, which stand for a sum of modified ones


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
        found = np.log(_variances_of_mean(statistic, span, m[exact], terms[exact]))
        means = np.exp([np.interp(position, position[exact], row) for row in found])
        means = np.minimum(means, _UNCANCELLED / edfs)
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
    """Return, for each noise, the variance of the mean of the terms over that of one term.

    In a sum of terms in a row, all but the phase near its two ends cancels. Gaps add more ends.
    Where nothing cancels, as with random-walk FM, this is 1 and the edf sets the limit.
    """
    variances = np.ones((DRIFT, len(m)))
    if not statistic.bridges_gaps or span.measurement.has_dead_time:
        return variances
    ends = np.ones((len(_GAP_EXPONENTS), 1))
    if not span.is_whole:
        ends = np.hstack([_pairs_of_ends(statistic, span, each) for each in m.tolist()])
    lag = m if statistic.overlapping else np.ones(len(m))
    width = lag if statistic.modified else np.ones(len(m))
    in_row = np.clip(terms / ends[WHITE_FM], 1, _LONGEST_ROW * lag).round()
    # A row of modified terms is a few rows of plain ones, each shifted against the last.
    steps = np.arange(_SHIFTS)[:, None]
    shorter, longer = np.minimum(width, in_row), np.maximum(width, in_row)
    shifted = term_covariance(2, lag, longer, (steps * (shorter - 1) / _SHIFTS).round())
    pairs = np.where(steps, 2, 1) * (_SHIFTS - steps) / _SHIFTS**2
    of_row = (shifted * pairs).sum(axis=1) * shorter**2 / term_covariance(2, lag, width, 0)
    variances[:RANDOM_WALK_FM] = ends * of_row[:RANDOM_WALK_FM] / terms**2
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

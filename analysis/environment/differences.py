"""The differences between a clock's means, and their weighting for the clock's own noise.

Differencing alone whitens only a random walk. So a mix of power-law noises is fitted to what the
regression leaves, and the differences are weighted by its covariance, with the gaps as they are.
"""

import numpy as np
import scipy  # which loads a part only when it is used

from ..compiled import Array
from ..stability.level_fit import extreme_levels, fit_variances

_BAND_RATIO = 1.4  # of frequency, between the edges of a band of the residuals' spectrum
_RIDGE = 1e-12  # of the covariance, against rounding
_LEAST_VARIANCE = 1e-20  # in a band, of means that are scaled to about 1
_LEVEL_ALLOWANCE = 1.0  # of deviance: the noise may be one standard deviation over its best fit


def _noise_covariances(count: int) -> Array:
    """Return the covariance at each lag in blocks, for noises whose spectra go as f^2 to f^-4.

    All but the first two are generalised covariances, which hold for weights that cancel a line.
    """
    lags = np.arange(count + 1.0)
    squares_by_logs = scipy.special.xlogy(lags**2, lags)
    of_sums = np.array([lags == 0, -lags, squares_by_logs, lags**3], float)
    of_means = -np.diff(np.c_[of_sums[:, 1], of_sums], 2)
    return np.vstack([of_means, squares_by_logs[:-1], lags[:-1] ** 3])


class Differences:
    """The differences from each mean to the next, where `is_kept`, less the trend.

    `blocks` numbers the means, and `trend` has a column for each term of the trend.
    """

    def __init__(self, blocks: Array, is_kept: Array, trend: Array) -> None:
        self._blocks, self.is_kept = blocks - blocks[0], is_kept
        self._covariances = _noise_covariances(int(self._blocks[-1]) + 1)
        terms = self.of(np.c_[self._blocks, trend])
        self._trend = scipy.linalg.orth(terms / np.linalg.norm(terms, axis=0), 1e-9)
        self.count = len(terms) - self._trend.shape[1]  # that are independent
        self._cosines = self._cosine_weights()
        edges = _BAND_RATIO ** np.arange(np.log(len(terms)) / np.log(_BAND_RATIO))
        self._band_starts = np.unique(edges.astype(int)) - 1
        self._band_sizes = np.diff(self._band_starts, append=len(terms)).astype(float)
        self._band_shapes = self._variances(self._cosines, self._band_starts) / self._band_sizes
        self._band_powers = np.ones(len(self._band_starts))
        self.whitener = np.eye(len(terms))  # its rows give independent numbers of unit variance

    def of(self, means: Array) -> Array:
        """Return the differences of a column of means, or of several columns."""
        return np.diff(means, axis=0)[self.is_kept]

    def whitened(self, means: Array) -> Array:
        """Return the differences, as numbers in which the clock's noise is white."""
        return self.whitener @ self.of(means)

    def fit_noise(self, residuals: Array) -> None:
        """Fit the mix of noises to these means, and weight the differences for it from now on."""
        sums = np.add.reduceat((self._cosines @ self.of(residuals)) ** 2, self._band_starts)
        self._band_powers = np.maximum(sums / self._band_sizes, _LEAST_VARIANCE)
        levels, _ = fit_variances(self._band_shapes, self._band_powers, self._band_sizes)
        of_means = (levels @ self._covariances)[np.abs(self._blocks[:, None] - self._blocks)]
        covariance = self._less_trend(self._less_trend(self.of(self.of(of_means).T)).T)
        size = np.trace(covariance) / len(covariance)
        covariance += size * self._trend @ self._trend.T  # any value will do along the trend
        covariance[np.diag_indices_from(covariance)] += _RIDGE * size
        root = scipy.linalg.cholesky(covariance, lower=True, check_finite=False)
        self.whitener = self._less_trend(scipy.linalg.lapack.dtrtri(root, lower=1)[0])

    def variance_allowance(self, regressor: Array) -> float:
        """Return how many times larger the variance of this whitened regressor's factor may be.

        The slow noises are known from few points, so the best fit may well have too little of them.
        """
        weights = (regressor @ self.whitener)[None]
        levels, _ = extreme_levels(
            self._band_shapes, self._band_powers, self._band_sizes, _LEVEL_ALLOWANCE
        )
        variances = levels @ self._variances(weights, np.array([0]))[:, 0]
        return float(variances.max() / variances[0])

    def whitened_white_noise(self) -> float:
        """Return the sum of squares that white noise of unit variance in the means is given."""
        return float(np.sum(self._on_means(self.whitener) ** 2))

    def _less_trend(self, rows: Array) -> Array:
        return rows - (rows @ self._trend) @ self._trend.T

    def _cosine_weights(self) -> Array:
        """Return weights on the differences that give the cosine transform of the detrended means.

        For that, the means are closed up across each gap and each difference that is left out.
        """
        count = len(self._trend)
        angles = np.pi * np.arange(1, count + 1) / (count + 1)
        # Summing by parts turns the cosines of the means into sines of their differences.
        weights = scipy.fft.dst(np.eye(count), 1) / np.sin(angles / 2)[:, None]
        trend = scipy.linalg.orth(weights @ self._trend)
        return weights - trend @ (trend.T @ weights)

    def _on_means(self, weights: Array) -> Array:
        """Return rows of weights on the differences as the same weights on the means."""
        spread = np.zeros((len(weights), len(self._blocks) + 1))
        spread[:, 1:-1][:, self.is_kept] = weights
        return -np.diff(spread)

    def _variances(self, weights: Array, starts: Array) -> Array:
        """Return for each noise the variances of rows of weights, summed from each of `starts`."""
        length = self._covariances.shape[1]
        on_grid = np.zeros((len(weights), length))
        on_grid[:, self._blocks] = self._on_means(weights)
        size = scipy.fft.next_fast_len(2 * length)
        powers = np.add.reduceat(np.abs(np.fft.rfft(on_grid, size)) ** 2, starts)
        products = np.fft.irfft(powers, size)[:, :length]
        products[:, 1:] *= 2  # for the negative lags
        return np.maximum(self._covariances @ products.T, 0)

"""Running summaries of a study, whose size does not grow with the replicates."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Values = NDArray[np.float64]


class Moments(NamedTuple):
    """The count, the mean and the sums of centred powers, for each of several quantities."""

    n: Values
    mean: Values
    m2: Values
    m3: Values
    m4: Values

    @classmethod
    def of(cls, values: Values) -> "Moments":
        """From a row of values for each quantity."""
        count = values.shape[-1]
        mean = values.sum(axis=-1) / max(count, 1)
        centred = values - mean[..., None]
        squares = centred * centred
        sums = (each.sum(axis=-1) for each in (squares, squares * centred, squares * squares))
        return cls(np.float64(count), mean, *sums)  # pyright: ignore[reportArgumentType]

    def merged(self, other: "Moments") -> "Moments":
        """The pairwise update, which keeps its digits where raw power sums would cancel."""
        n = self.n + other.n
        if not (self.n and other.n):
            return self if self.n else other
        a, b, gap = self.n / n, other.n / n, other.mean - self.mean
        cross = n * a * b * gap**2
        m3 = self.m3 + other.m3 + gap * (cross * (a - b) + 3 * (a * other.m2 - b * self.m2))
        m4 = self.m4 + other.m4 + cross * gap**2 * (a * a - a * b + b * b)
        m4 += 6 * gap**2 * (a * a * other.m2 + b * b * self.m2) + 4 * gap * (
            a * other.m3 - b * self.m3
        )
        return Moments(n, self.mean + b * gap, self.m2 + other.m2 + cross, m3, m4)


class Tally(NamedTuple):
    """A study's replicates so far."""

    statuses: NDArray[np.int64]
    """The number that ended with each status."""
    moments: Moments
    """Over those that converged. Rows: the estimate, whether covered, the interval's length."""
    rivalled: int
    """The number whose likelihood is nearly as high, or higher, away from the estimate."""

    @property
    def replicates(self) -> int:
        return int(self.statuses.sum())

    def merged(self, other: "Tally") -> "Tally":
        with np.errstate(all="ignore"):
            moments = self.moments.merged(other.moments)
        return Tally(self.statuses + other.statuses, moments, self.rivalled + other.rivalled)

    def columns(self, truth: Values) -> dict[str, Values]:
        """Each statistic with its Monte Carlo standard error."""
        n, means, m2, m3, m4 = self.moments
        with np.errstate(all="ignore"):
            mean, coverage, length = means if n else np.full_like(means, np.nan)
            variances = m2 / (n - 1) if n > 1 else np.full_like(m2, np.nan)
            errors, bias = np.sqrt(variances / n), mean - truth
            second, third, fourth = m2[0] / n, m3[0] / n, m4[0] / n
            spread_of_squares = fourth - second**2 + 4 * bias * third + 4 * bias**2 * second
            known = np.where(np.isnan(truth), np.nan, 1.0)
            return {
                "true": truth,
                "mean": mean,
                "mean_se": errors[0],
                "bias": bias,
                "bias_se": known * errors[0],
                "variance": variances[0],
                "variance_se": np.sqrt((fourth - second**2 * (n - 3) / (n - 1)) / n),
                "mse": second + bias**2,
                "mse_se": np.sqrt(spread_of_squares / (n - 1)),
                "coverage": known * coverage,
                "coverage_se": known * errors[1],
                "length": length,
                "length_se": errors[2],
            }

"""Test whether the shape of life is the same at every stress level."""

from __future__ import annotations

import warnings

import numpy as np

from altjax.display.waiting import running
from altjax.errors import AltjaxWarning, InputError, require_known
from altjax.estimation.comparison import LikelihoodRatio, likelihood_ratio
from altjax.estimation.fitting import fit
from altjax.estimation.result import Fit
from altjax.lives.base import require_lives
from altjax.lives.model import rebuilt
from altjax.lives.tables import stress_of
from altjax.stress.exposure import Constant
from altjax.stress.factors import Categorical


@running("common_shape_test")
def common_shape_test(common: Fit, parameter: str | None = None) -> LikelihoodRatio:
    """Test whether the shape of the life distribution is the same at every stress level.

    This is a likelihood-ratio test of the fit against a larger model, which keeps the life-stress
    relation but has a separate shape at each stress level that has failures. A shape that changes
    with stress can mean that the failure mechanism changes, which makes extrapolation unsafe.

    Args:
        common: A maximum-likelihood fit to constant-stress data, with one shape for all levels.
        parameter: The parameter of the distribution to test. By default it is `"shape"`, or
            `"sigma"` if the distribution has no `shape`.

    Returns:
        A `LikelihoodRatio` with the chi-square `statistic`, its degrees of freedom `df`, and the
        `p_value`. A small p-value is evidence that the shape differs between levels.

    Raises:
        InputError: The model has competing failure modes, no stress, or a parameter that already
            varies with stress; the data have steps or ramps; or fewer than two levels have
            failures.

    Example:
        >>> import altjax as aj
        >>> model = aj.Model(aj.Weibull(), aj.Arrhenius("temp_c"), use={"temp_c": 40})
        >>> fit = aj.fit(model, aj.example())  # simulated data
        >>> test = aj.common_shape_test(fit)
        >>> test.df, bool(test.p_value > 0.05)
        (2, True)
    """
    model, data = common.model, common.data
    require_lives(model, "The test of a common shape")
    if model.failure_modes:
        raise InputError(
            "The test of a common shape does not cover competing modes. Fit a second model whose "
            "shape depends on stress, with vary=, and compare the fits with aj.likelihood_ratio."
        )
    names = model.distribution.parameters
    parameter = parameter or ("shape" if "shape" in names else "sigma")
    require_known("parameter", parameter, names)
    stress = stress_of(model, data)
    if not isinstance(stress, Constant) or not model.terms or any(t.varies for t in model.terms):
        raise InputError(
            "The test of a common shape needs constant-stress data, and a model that has a "
            "life-stress relation and no vary=. For other fits, use aj.likelihood_ratio."
        )
    _, cell = np.unique(np.stack(list(stress.levels.values()), 1), axis=0, return_inverse=True)
    failures = np.bincount(cell.ravel(), data.count * np.isfinite(data.upper))
    # A level with no failures cannot estimate a shape, so it joins the level with most failures.
    cell = np.where(failures > 0, np.arange(len(failures)), failures.argmax())[cell.ravel()]
    if np.count_nonzero(failures) < 2:
        raise InputError(
            "The test of a common shape needs failures at two or more stress levels, but these "
            f"data have failures at only {np.count_nonzero(failures)}."
        )
    column = "stress level"
    use = model.use | {column: float(failures.argmax())}
    separate = rebuilt(model, vary={parameter: Categorical(column)}, use=use)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AltjaxWarning)
        return likelihood_ratio(common, fit(separate, data.with_stress({column: cell})))

"""Choose between models."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from altjax.display.text import Summarised, Summary, Table
from altjax.distributions.base import name_of
from altjax.errors import AltjaxError, AltjaxWarning, InputError, unknown
from altjax.estimation.fitting import fit
from altjax.estimation.result import Fit, peak_of
from altjax.estimation.solver import require_estimable
from altjax.intake import stress_of
from altjax.model.model import Model, rebuilt
from altjax.model.specification import modes_of
from altjax.reading.table import Source, as_data
from altjax.stress.exposure import Constant
from altjax.stress.factors import Categorical

if TYPE_CHECKING:
    import pandas as pd

_HEADER = ("model", "parameters", "log_likelihood", "aic", "delta_aic", "bic")


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Summarised):
    """Several models on one data set."""

    fits: dict[str, Fit]
    """The models that have an answer, by name, lowest AIC first."""
    errors: dict[str, Exception]
    """Why each of the others has none."""

    @property
    def best(self) -> Fit:
        """The fit with the lowest AIC."""
        if not self.fits:
            raise next(iter(self.errors.values()))
        return next(iter(self.fits.values()))

    @property
    def table(self) -> "pd.DataFrame":
        """A row for each model, with `error` filled in for those that failed."""
        import pandas as pd

        failed = [[name, *[np.nan] * 5, str(error)] for name, error in self.errors.items()]
        rows = [[*row, ""] for row in self._rows()] + failed
        return pd.DataFrame(rows, columns=pd.Index([*_HEADER, "error"])).set_index("model")

    def _rows(self) -> list[list[Any]]:
        return [
            [name, len(f.se), f.log_likelihood, f.aic, f.aic - self.best.aic, f.bic]
            for name, f in self.fits.items()
        ]

    def _summary(self) -> Summary:
        rows = [[name, k, *(f"{x:.2f}" for x in values)] for name, k, *values in self._rows()]
        notes = [f"{name}: {error}" for name, error in self.errors.items()]
        return Summary("Models by AIC, best first", [Table(_HEADER, rows), *notes])


def compare(models: Sequence[Model] | Mapping[str, Model], data: Source) -> Comparison:
    """Fit each model to the data, and rank them by AIC. One that fails does not stop the rest."""
    if isinstance(models, Model) or not models:
        raise InputError("compare takes a list of models, or a dict of them by name.")
    for model in models.values() if isinstance(models, Mapping) else models:
        require_estimable(model)
    _require_comparable(models.values() if isinstance(models, Mapping) else models)
    data, fits, errors = as_data(data), {}, {}
    for name, model in (models if isinstance(models, Mapping) else _named(models)).items():
        try:
            fits[name] = fit(model, data)
        except AltjaxError as error:
            errors[name] = error
        except Exception as error:
            # A fault in one user-written distribution is reported like any other failure.
            errors[name] = InputError(f"The model raised {type(error).__name__}: {error}")
    return Comparison(dict(sorted(fits.items(), key=lambda item: item[1].aic)), errors)


def _require_comparable(models: Iterable[Model]) -> None:
    if len({bool(modes_of(model)) for model in models}) > 1:
        raise InputError(
            "A competing model's likelihood includes each failure's cause, and a single mode's "
            "does not, so they cannot be compared. Compare competing models with each other."
        )


def _named(models: Sequence[Model]) -> dict[str, Model]:
    """The models under the shortest kind of name that tells them apart."""
    for names in (
        [name_of(model.distribution) for model in models],
        [model.title for model in models],
    ):
        if len(set(names)) == len(models):
            return dict(zip(names, models, strict=True))
    return {f"{index}: {model.title}": model for index, model in enumerate(models)}


@dataclass(frozen=True, repr=False)
class LikelihoodRatio(Summarised):
    """A likelihood-ratio test. A small `p_value` speaks against the restricted model."""

    statistic: float
    df: int
    p_value: float

    def _summary(self) -> Summary:
        result = f"statistic {self.statistic:.4g} on {self.df} df, p = {self.p_value:.3g}"
        return Summary("Likelihood-ratio test", [result])


def likelihood_ratio(restricted: Fit, full: Fit) -> LikelihoodRatio:
    """Test a fit against one of a larger model that contains it, on the same data."""
    from scipy.special import chdtrc

    _require_comparable([restricted.model, full.model])
    for each in (restricted, full):
        peak_of(each).require_likelihood("A likelihood-ratio test")
    columns = ("lower", "upper", "count", "entry")
    if not all(np.array_equal(getattr(restricted.data, c), getattr(full.data, c)) for c in columns):
        raise InputError("The two fits are of different data. Fit both models to one data set.")
    df = len(full.se) - len(restricted.se)
    statistic = 2 * (full.log_likelihood - restricted.log_likelihood)
    if df < 1 or statistic < -1e-6:
        raise InputError(
            f"The second model does not contain the first: it has {df:+d} parameters and "
            f"{statistic / 2:+.4g} log-likelihood. Give the smaller model first, or use AIC."
        )
    statistic = max(statistic, 0.0)
    return LikelihoodRatio(statistic, df, float(chdtrc(df, statistic)))


def common_shape_test(common: Fit, parameter: str | None = None) -> LikelihoodRatio:
    """Test a fit's one shape against a separate shape at each stress level that has failures.

    The life-stress relation is kept. `parameter` defaults to `shape`, or else `sigma`.
    """
    model, data = common.model, common.data
    if modes_of(model):
        raise InputError("For competing modes, compare a fit with `vary` by aj.likelihood_ratio.")
    own = model.distribution.parameters
    parameter = parameter or ("shape" if "shape" in own else "sigma")
    if parameter not in own:
        raise unknown("parameter", parameter, own)
    stress = stress_of(model, data)
    if not isinstance(stress, Constant) or not model.terms or any(t.acts_on for t in model.terms):
        raise InputError("The test needs a fit of constant-stress data with one shape throughout.")
    _, cell = np.unique(np.stack(list(stress.levels.values()), 1), axis=0, return_inverse=True)
    failures = np.bincount(cell.ravel(), data.count * np.isfinite(data.upper))
    # A level with no failures says nothing of its own shape, so it shares the best-known one.
    cell = np.where(failures > 0, np.arange(len(failures)), failures.argmax())[cell.ravel()]
    if np.count_nonzero(failures) < 2:
        raise InputError("The test needs failures at two or more stress levels.")
    column = "stress level"
    separate = rebuilt(
        model,
        vary={parameter: Categorical(column)},
        use=model.use | {column: float(failures.argmax())},
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AltjaxWarning)
        return likelihood_ratio(common, fit(separate, data.with_stress({column: cell})))

"""Fit one model to one data set."""

import warnings

import jax
import numpy as np

from altjax.errors import AltjaxWarning
from altjax.estimation.diagnosis import diagnose
from altjax.estimation.result import Fit
from altjax.estimation.rivals import Rival, rivals_among
from altjax.estimation.search import Ascents, Search
from altjax.estimation.solver import Solution, errors_of, require_estimable, solve
from altjax.estimation.status import FitError, Status
from altjax.intake import adapt, from_data
from altjax.model.accuracy import Errors, refined
from altjax.model.lost_tails import lost_in
from altjax.model.model import Model
from altjax.model.parameters import Params, ParamsOrFit
from altjax.model.rows import Rows, pad
from altjax.model.specification import snapshot
from altjax.reading.table import Profiles, Source, as_data
from altjax.runtime.arrays import Floats, Indices
from altjax.runtime.compiling import kernel
from altjax.runtime.padding import coarse_size
from altjax.runtime.precision import float64
from altjax.stress.exposure import Constant

_solve, _diagnose = kernel(solve), kernel(diagnose)


@float64
def fit(
    model: Model,
    data: Source,
    *,
    fixed: Params | None = None,
    start: ParamsOrFit | None = None,
    starts: int | None = None,
    profiles: Profiles = None,
) -> Fit:
    """Fit a model by maximum likelihood.

    Args:
        model: The model.
        data: `Data` from `read`, or a pandas or polars DataFrame, or a dict of columns.
        fixed: Parameters to hold at known values, besides the model's own.
        start: Starting values for any of the parameters. They are seldom needed. The peak that
            they lead to is kept, with a warning if there is a higher one.
        starts: How many starts to search from, keeping the highest peak. By default 1 where the
            likelihood is concave, and otherwise 8 or more, as the search finds need.
        profiles: For a DataFrame of step-stress data, a `Profile` or a dict of them by name.

    Raises:
        FitError: There is no finite estimate. Its `status` and message say why.

    Example:
        >>> import altjax as aj
        >>> data = {"time": [20, 30, 50, 100], "event": [1, 1, 1, 0]}
        >>> round(aj.fit(aj.Model(aj.Exponential()), data).params["scale"], 3)
        66.667
    """
    require_estimable(model)
    data = as_data(data, profiles) if profiles is not None else as_data(data)
    model = adapt(model, [data])
    model = model.fix(**fixed) if fixed else model
    require_estimable(model)
    rows = pad(from_data(model, data), coarse_size(len(data)))
    search = Search.of(model, isinstance(rows.stress, Constant), start, starts)
    model, (solution, rivals) = refined(
        snapshot(model), lambda model: _maximum(model, rows, search)
    )
    with np.errstate(all="ignore"):
        lost = lost_in(model, model.space.constrain(solution.u), rows)
    if solution.status != Status.CONVERGED:
        status = Status(int(_diagnose(model, rows, solution.status)))
        vague = status in (Status.NO_FINITE_MAXIMUM, Status.NOT_CONVERGED)
        raise FitError(status, f"{_last_position(model, solution)} {lost or ''}" if vague else "")
    result = Fit(model, data, solution, rivals)
    for message in filter(None, [*result.warnings, lost]):
        warnings.warn(message, AltjaxWarning, stacklevel=3)
    return result


def ascents_on(model: Model, rows: Rows, search: Search) -> Ascents:
    """For one data set, whose ascents run in turn on one small kernel."""

    def ascents(indices: Indices, offsets: Floats | None) -> Solution:
        each = [None] if offsets is None else offsets
        ends = [_solve(model, rows, search.start, offset) for offset in each]
        return jax.tree.map(lambda *parts: np.array(parts), *ends)

    return ascents


def _maximum(
    model: Model, rows: Rows, search: Search
) -> tuple[tuple[Solution, tuple[Rival, ...]], Errors]:
    ascents = ascents_on(model, rows, search)
    if search.retries:
        ends = search.ends(ascents, np.arange(1))
        best = search.best(ends)
        rivals = rivals_among(model, ends, best)
    else:
        best, rivals = ascents(np.arange(1), None), ()
    solution = Solution(*(each[0] for each in best))
    return (solution, rivals), errors_of(model, rows, solution)


def _last_position(model: Model, solution: Solution) -> str:
    """Where the search left the parameters, which shows the ones that ran away."""
    with np.errstate(all="ignore"):
        values = model.space.constrain(solution.u)
    if not np.isfinite(solution.log_likelihood):
        return "The likelihood was not finite at any starting point."
    where = ", ".join(f"{name} = {values[name]:.3g}" for name in model.parameter_names)
    return f"The search ended at {where}."

"""A study for every combination of parameters, plan, sample size and estimator."""

from __future__ import annotations

import itertools
import os
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, cast

from altjax import limits
from altjax.display.progress import progress_bar
from altjax.display.waiting import running, show_waits
from altjax.errors import InputError
from altjax.estimation.estimator import Estimator, checked_estimator, interval_of
from altjax.interface.model import AbstractModel, true_point
from altjax.model.parameters import Params, ParamsOrFit
from altjax.plans.layout import checked
from altjax.plans.plan import Plan
from altjax.renaming import formerly
from altjax.scope.precision import one_call
from altjax.simulation.checkpoint import checkpoint_folder
from altjax.simulation.procedure import share_work
from altjax.simulation.result import CAVEATS, Study
from altjax.simulation.study import Tracked, studies, with_method
from altjax.simulation.table import described
from altjax.stress.profile import as_tuple

if TYPE_CHECKING:
    import pandas as pd
    from dask.distributed import Client

Plans = Plan | Sequence[Plan] | Mapping[Any, Plan]
Estimators = Estimator | Sequence[Estimator] | Mapping[Any, Estimator] | None


def by_label(plans: Plans) -> dict[Hashable, Plan]:
    """Put the plans in a dict by label. Those in a list are labelled by their position."""
    labelled: dict[Hashable, Plan]
    labelled = dict(plans) if isinstance(plans, Mapping) else dict(enumerate(as_tuple(plans)))
    if not labelled:
        raise InputError("There are no plans. Give a list of them, or a dict by name.")
    return labelled


def _labelled(estimators: Estimators, interval: str | None) -> Sequence[tuple[Hashable, Estimator]]:
    named = isinstance(estimators, Mapping)
    given = estimators.items() if named else [(None, each) for each in as_tuple(estimators)]
    found = [(name, with_method(checked_estimator(each), interval)) for name, each in given]
    found = [(name if named else each.label, each) for name, each in found]
    if not found:
        raise InputError("There are no estimators. Give a list of them, or a dict by name.")
    for (name, one), (other_name, other) in itertools.combinations(found, 2):
        variants = share_work(one, other) and interval_of(one) != interval_of(other)
        if name == other_name and not variants:
            raise InputError(
                f"Two estimators are called {name!r}, so their rows could not be told apart. "
                "Give the estimators as a dict, with a different name for each."
            )
    return found


def _sized(plan: Plan | Callable[[int], Plan], size: int | None) -> Plan:
    if not callable(plan):
        return plan if size is None or not isinstance(plan, Plan) else plan.with_units(size)
    if size is None:
        raise InputError("A plan is given as a function of the sample size, so give n too.")
    return plan(size)


@formerly(interval="method", estimators="estimator")
@one_call()
@running("simulate_grid")
def simulate_grid(
    model: AbstractModel,
    params: Params | Sequence[Params],
    plans: Plans | Callable[[int], Plan] | Mapping[Any, Callable[[int], Plan] | Plan],
    replicates: int = 10_000,
    *,
    n: int | Sequence[int] | None = None,
    estimators: Estimators = None,
    seed: int = 0,
    quantiles: float | Sequence[float] = (),
    track: Mapping[str, Tracked] | None = None,
    fit_model: AbstractModel | None = None,
    truth: Mapping[str, float] | None = None,
    start: ParamsOrFit | None = None,
    starts: int | None = None,
    level: float = 0.95,
    interval: str | None = None,
    keep: bool = False,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
    client: Client | None = None,
    workers: int | None = None,
    chunk_size: int | None = None,
) -> pd.DataFrame:
    """Run a simulation study for every combination of parameters, plan, size and estimator.

    A scenario is one set of true parameters with one plan and one sample size. All scenarios use
    common random numbers, and those that differ only in their numbers share compiled code. Pass the
    result to `aj.paper_table` to lay it out for a paper.

    Args:
        model: The true model, from which the data are drawn.
        params: A dict of true parameters, or a list of such dicts.
        plans: A plan, a list of plans, or a dict of plans by label. If `n` is given, each may also
            be a function that takes a sample size and returns a plan, which is useful when the
            removals depend on the size.
        replicates: The number of simulated tests in each scenario, 10,000 by default.
        n: A sample size or a list of them. By default each plan keeps its size. Give Type-II
            censoring as `aj.TypeII(fraction=...)`, so that it scales with the size.
        estimators: An estimator, a list of them, or a dict of them by label. The default is maximum
            likelihood. All get the same data. Those that differ only in their interval or their
            loss also share their fits, resamples and posterior draws.
        seed: The seed of the random numbers, 0 by default.
        quantiles: Quantiles of life at the use condition to estimate too, each given as a
            fraction failed. 0.1 is named `"B10"` in the results. By default there are none.
        track: Other quantities to estimate, by name. Each is a `jax.numpy` function that takes
            the dict of parameters and returns one number. To keep its Wald interval within a
            range, give a pair such as `(function, aj.positive)`. By default there are none.
        fit_model: The model to fit, for a study of misspecification. It must have the true
            model's use condition. By default, the true model is fitted.
        truth: True values by name, for quantities whose meaning `fit_model` changes. By default
            their true value, bias and coverage are NaN. Quantiles always have a true value.
        start: Starting values for every fit, as a dict of some or all of the parameters, or as
            a `Fit`. By default they are chosen automatically.
        starts: How many starting points to try in each fit. By default, the first replicates
            are searched from several, and the rest use one if the others found nothing better.
        level: The confidence level of the intervals, 0.95 by default.
        interval: The kind of interval whose coverage and length are measured: `"wald"`,
            `"symmetric"` (estimate ± z·se), `"likelihood"`, or the parametric bootstrap's
            `"percentile"`, `"bootstrap-t"` or `"bca"`. A `BayesEstimator` takes `"equal-tailed"`
            or `"hpd"`. By default it is the estimator's, which is Wald for maximum likelihood.
        keep: This has no effect, because a grid keeps only summaries. It is accepted so that the
            same keywords can be passed to `aj.simulate`.
        checkpoint: A folder in which to save progress, which is created if necessary. It gets a
            file for each scenario and kind of estimator. Repeat the call to resume. By default
            nothing is saved.
        progress: Whether to show a progress bar, and to say what a long wait is for. By default a
            terminal shows both, and a notebook shows only the second.
        client: A `dask.distributed.Client` whose workers run the replicates. By default, they
            run on this machine.
        workers: The number of threads on this machine. By default there are two for each core.
        chunk_size: The number of replicates that are vectorised together. By default it is
            chosen for the device. The command `altjax benchmark` finds the fastest value.

    Returns:
        A DataFrame with a row for each scenario, estimator and quantity. The columns `scenario`,
        `plan`, `n` and `true_<parameter>` identify the scenario. If `estimators` is given,
        `estimator`, `interval` and `level` follow. Then come `quantity` and the columns of
        `Study.summary`, such as `bias`, `mse`, `coverage`, `length` and `failed`.

    Example:
        >>> import altjax as aj
        >>> model = aj.Model(aj.Weibull(), aj.Arrhenius("temp_c"), use={"temp_c": 40})
        >>> params = {"shape": 2, "scale": 60_000, "activation_energy": 0.6}
        >>> plan = aj.plans.two_level(100, 80, 120, 0.7, aj.TypeI(3000))
        >>> grid = aj.simulate_grid(model, params, plan, 1000, n=[100, 120], quantiles=0.1)
        >>> grid.query("quantity == 'B10'")["n"].tolist()
        [100, 120]
    """
    import pandas as pd

    show_waits(progress)
    settings: dict[str, Any] = {
        "seed": seed,
        "quantiles": quantiles,
        "track": track,
        "fit_model": fit_model,
        "truth": truth,
        "start": start,
        "starts": starts,
        "level": level,
        "keep": False,
        "progress": False,
        "client": client,
        "workers": workers,
        "chunk_size": chunk_size,
    }
    chosen, families = _labelled(estimators, interval), []
    for index, (_, each) in enumerate(chosen):
        family = next((f for f in families if all(share_work(chosen[i][1], each) for i in f)), None)
        if family is None:
            families.append(family := [])
        family.append(index)
    cells = len(chosen) * len(as_tuple(params)) * len(by_label(cast("Plans", plans)))
    limits.GRID_CELLS.check_length("The grid, with its sample sizes n,", n, cells)
    limits.GRID_CELLS.check("The grid of params, plans and estimators", cells)
    points = [true_point(model, each) for each in as_tuple(params)]
    labelled = by_label(cast("Plans", plans)).items()
    sized = [(label, _sized(plan, size)) for label, plan in labelled for size in as_tuple(n)]
    for _, plan in sized:
        checked(model, plan)
    scenarios, tables = list(itertools.product(points, sized)), []
    if not scenarios:
        raise InputError("The grid is empty. Give one or more sets of parameters and sample sizes.")
    folder = None if checkpoint is None else checkpoint_folder(checkpoint)
    found: dict[int, Study] = {}
    with progress_bar("scenarios", len(scenarios), progress) as advance:
        for index, (values, (label, plan)) in enumerate(scenarios):
            for number, family in enumerate(families):
                name = f"scenario-{index}{f'-{number}' * (number > 0)}.npz"
                settings |= {"checkpoint": folder and folder / name}
                variants = [chosen[each][1] for each in family]
                ran = studies(model, values, plan, replicates, variants=variants, **settings)
                found |= zip(family, ran, strict=True)
            keys = {"scenario": index, "plan": label, "n": int(plan.n)}
            keys |= {f"true_{name}": float(value) for name, value in values.items()}
            for each, (name, estimator) in enumerate(chosen):
                table = found[each].summary().reset_index()
                if estimators is not None:
                    keys |= {"estimator": name, "interval": interval_of(estimator) or "none"}
                    keys |= {"level": level}
                tables.append(pd.concat([pd.DataFrame([keys] * len(table)), table], axis=1))
            advance(1)
    return described(joined(tables), found[0])


def joined(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Join summaries into one table. A count that only some of them have is 0 in the others."""
    import pandas as pd

    whole = pd.concat(tables, ignore_index=True)
    counts = [name for name in whole.columns if name.startswith(("failed_", "rivalled", *CAVEATS))]
    whole[counts] = whole[counts].fillna(0).astype(int)
    return whole

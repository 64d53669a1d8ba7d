"""Columns that hold a stress which the model leaves out."""

from collections.abc import Iterator, Mapping

import numpy as np

from altjax.arrays import Floats, Indices
from altjax.data.conditions import distinct, groups_of
from altjax.data.headers import quantity_of
from altjax.data.observations import Data, header_with_unit, numbers_under
from altjax.errors import Advice
from altjax.lives.base import LifeModel
from altjax.lives.physical.stresses import Amount, listed
from altjax.lives.tables import mode_column, stress_of
from altjax.model.doubts import Doubt
from altjax.stress.exposure import Constant

_MOST_SET_POINTS, _MOST_COLUMNS = 12, 30
_LEAST_SPREAD = 0.05
"""A column that varies by less than this fraction of its size was held constant."""
_CORRELATED, _SIGNIFICANT, _MOSTLY = 0.3, 3.0, 0.75
_KINDS = {
    **dict.fromkeys(("voltage", "current", "field", "power"), "electrical"),
    **dict.fromkeys(("pressure", "force", "length", "strain"), "mechanical"),
}
"""Quantities of one kind are often two measures of the same stress."""


def left_out(model: LifeModel, amounts: Mapping[str, Amount], data: Data) -> Iterator[Doubt]:
    """Stresses that changed with those in the model, or that plainly change life."""
    modelled = {quantity_of(header_with_unit(data, name)) for name in model.coding.columns}
    modelled |= {"temperature" for each in amounts.values() if each.scale.in_celsius}
    for header in model.unused_columns(data)[:_MOST_COLUMNS]:
        quantity = quantity_of(header_with_unit(data, header))
        if quantity is None or quantity in modelled or (values := _amounts(data, header)) is None:
            continue
        if reason := _reason(model, amounts, data, values, quantity):
            yield _doubt(header, np.unique(values), reason)
    used = {data.header(name) for name in model.coding.columns}
    for header, levels in _stepped(data).items():
        is_another = quantity_of(header) not in (None, *modelled) and header not in used
        if is_another and len(amounts) == len(used) and _varies(levels):
            yield _doubt(header, np.unique(levels), "it changes during the test")


def _amounts(data: Data, header: str) -> Floats | None:
    """The column's values, if they are numbers that vary."""
    values = numbers_under(data, header)
    is_known = np.isfinite(values)
    if is_known.mean() < _MOSTLY:
        return None
    # A few bad cells must not hide the column, so they get its middle level.
    values = np.where(is_known, values, np.quantile(values[is_known], 0.5, method="lower"))
    return values if _varies(values) else None


def _stepped(data: Data) -> dict[str, Floats]:
    found: dict[str, list[float]] = {}
    for series in (each.levels for each in data.profiles.values()):
        for header, levels in series.items() if isinstance(series, dict) else ():
            found.setdefault(header, []).extend(x for x in levels if not isinstance(x, str))
    return {header: np.array(levels, float) for header, levels in found.items() if levels}


def _varies(values: Floats) -> bool:
    return bool(np.ptp(values) > _LEAST_SPREAD * np.abs(values).max())


def _reason(
    model: LifeModel, amounts: Mapping[str, Amount], data: Data, values: Floats, quantity: str
) -> str | None:
    stress = stress_of(model, data)
    held = (
        {n: np.asarray(v) for n, v in stress.levels.items()} if isinstance(stress, Constant) else {}
    )
    columns = [*held.values()] if isinstance(stress, Constant) else [np.asarray(stress.which)]
    examples, condition = groups_of(columns, len(data))
    levels, places = distinct(values)
    # Many distinct values may be outcomes, such as a leakage current, unless they are set points.
    if len(levels) > _MOST_SET_POINTS and not _are_clustered(levels):
        return None
    if np.array_equal(places[examples][condition], places):
        # The model's stresses determine it, so it may be no more than another measure of them.
        kinds = [_KINDS.get(each.quantity or "", each.quantity) for each in amounts.values()]
        if len(columns) != 1 or kinds in ([], [None], [_KINDS.get(quantity, quantity)]):
            return None
    for name in (name for name in amounts if name in held):
        correlation = abs(_correlation(values, held[name], data.count))
        if correlation > max(_CORRELATED, _SIGNIFICANT / np.sqrt(data.count.sum())):
            return f"it changes together with {name}, so its effect is taken for that of {name}"
    if abs(_log_rank(data, values, condition)) > _SIGNIFICANT:
        return "life plainly differs between those levels"
    return None


def _are_clustered(levels: Floats) -> bool:
    """Whether measured levels lie close around a few set points."""
    gaps = np.diff(levels)
    return bool(gaps[gaps > 0.1 * np.ptp(levels)].sum() > 0.7 * np.ptp(levels))


def _correlation(first: Floats, second: Floats, weights: Floats) -> float:
    x, y = (each - np.average(each, weights=weights) for each in (first, second))
    with np.errstate(all="ignore"):
        return float(weights @ (x * y) / np.sqrt((weights @ x**2) * (weights @ y**2)))


def _log_rank(data: Data, values: Floats, condition: Indices) -> float:
    """The log-rank statistic for a trend in `values` within conditions, as a normal score."""
    failed = np.isfinite(data.upper)
    times, rank = np.unique(-np.where(failed, data.upper, data.lower), return_inverse=True)
    # In this order, the units at risk at a time are those from the condition's first row onward.
    keys = condition * len(times) + rank
    order = np.argsort(keys, kind="stable")
    keys, count, x = keys[order], data.count[order], (values - values.mean())[order]
    first = np.searchsorted(keys, condition[order] * len(times))
    last = np.searchsorted(keys, keys, side="right")
    sums = (np.append(0.0, np.cumsum(count * x**power)) for power in range(3))
    at_risk, total, squares = (each[last] - each[first] for each in sums)
    failures, at_risk = count * failed[order], np.maximum(at_risk, 1)
    variance = failures @ (squares / at_risk - (total / at_risk) ** 2)
    is_informative = variance > 1e-6 * x.var()
    return float(failures @ (x - total / at_risk) / np.sqrt(variance)) if is_informative else 0.0


def _doubt(header: str, levels: Floats, reason: str) -> Doubt:
    add = Advice(f"a relation on {header!r} to the model", f"--stress for {header!r}")
    words = (
        f"The model leaves out the column {header!r}, which seems to be a stress with the levels "
        f"{listed(levels)}, and {reason}. Add {add}, or fit the units at one of its levels."
    )
    return Doubt("unused-column", words, _as_a_cause(header), (add,))


def _as_a_cause(header: str) -> str:
    return f"the column {header!r}, which the model leaves out"


def confounder(model: LifeModel, amounts: Mapping[str, Amount], data: Data) -> str:
    """Name the unused column, of any kind, whose levels go most closely with a stress."""
    stress, unused, best = stress_of(model, data), model.unused_columns(data), (_CORRELATED**2, "")
    held = [np.asarray(stress.levels[name]) for name in amounts if isinstance(stress, Constant)]
    for header in unused[:_MOST_COLUMNS]:
        levels, places = distinct(data.stress[header])
        if not 1 < len(levels) <= min(_MOST_SET_POINTS, len(data) // 3) or mode_column([header]):
            continue
        units = np.maximum(np.bincount(places, data.count), 1)
        for values in held:
            means = np.bincount(places, data.count * values) / units
            explained = _correlation(means[places], values, data.count) ** 2
            # A column that tells the levels apart exactly is just another name for them.
            if best[0] < explained < 1 - 1e-9:
                best = explained, header
    return best[1] and _as_a_cause(best[1])

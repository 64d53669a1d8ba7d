"""The wording of a fit's printed summary."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from altjax.data.observations import time_unit_of
from altjax.display.text import Summary, Table, name_values, number
from altjax.estimation.captions import Caption
from altjax.estimation.estimator import Estimator, is_likelihood
from altjax.estimation.intervals.wald import Estimate, cells_of, legend_of
from altjax.estimation.quantities import Quantities
from altjax.estimation.review import Findings
from altjax.model.specification import use_condition


class Figures(NamedTuple):
    """The numbers that a summary shows. `b10` may be left out."""

    parameters: Mapping[str, Estimate]
    b10: Estimate | None
    log_likelihood: float
    aic: float
    bic: float


def fit_summary(
    findings: Findings,
    estimator: Estimator,
    figures: Figures,
    warnings: Sequence[str],
    notes: Sequence[str],
) -> Summary:
    model, (parameters, b10, log_likelihood, aic, bic) = findings.model, figures
    rows = [[model.label(name), *cells_of(each)[0]] for name, each in parameters.items()]
    closing = [
        legend_of(next(iter(parameters.values()))),
        *_units(findings),
        f"Log-likelihood {log_likelihood:.3f}, AIC {aic:.2f}, BIC {bic:.2f}",
    ]
    parts = [
        *(f"Warning: {warning}" for warning in warnings),
        *([] if b10 is None else [_b10_in_words(findings, b10)]),
        "\n".join(_facts(findings, estimator)),
        *findings.table(),
        Table(["parameter", "estimate", "se", "lower", "upper"], rows),
        "\n".join(closing),
    ]
    return Summary(model.title, [*parts, *notes])


def _facts(findings: Findings, estimator: Estimator) -> list[str]:
    model = findings.model
    facts = [*model.tally(findings.data), *findings.columns()]
    facts += [f"Estimator: {estimator.label}"] * (not is_likelihood(estimator))
    fixed = name_values(model.fixed)
    return [*facts, *use_condition(model), *[f"Fixed: {fixed}"] * bool(fixed)]


def _b10_in_words(findings: Findings, b10: Estimate) -> str:
    model, unit = findings.model, Quantities(findings.model, findings.data).unit
    lines = [f"{Caption('B10 life').at(model, None).quantity}: {number(b10.estimate)} {unit}"]
    if b10.interval != "none":
        lines.append(f"{b10.label}: {number(b10.lower)} to {number(b10.upper)} {unit}")
    return "\n".join([*lines, "B10 is the time by which 10% of units fail."])


def _units(findings: Findings) -> list[str]:
    """Lines that say where the parameters hold, and in which units."""
    model, said = findings.model, []
    where = ["The distribution's parameters hold at the use condition."] * bool(model.terms)
    if unit := time_unit_of(findings.data):
        said.append(f"Times are in {unit}.")
    if not model.has_user_code and any("activation_energy" in name for name in model.domains):
        said.append("Activation energy is in eV.")
    return where + [" ".join(said)] * bool(said)

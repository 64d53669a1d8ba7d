"""Every flag. A name means the same in each command that has it."""

# `option` makes a dataclass field whose default is None, so no default is shared.

from typing import NamedTuple

from altjax.cli.options.groups import Flags, group_of_flags, option
from altjax.saving.vocabulary import DISTRIBUTIONS

Many = list[str] | None
_QUANTILE = "the time by which a share P fails: 0.1 is B10. Repeatable."
_AT = "The condition for those. A stress left out is at its use level."
_LEVEL = "The confidence level. Default: 0.95."
_METHODS = "wald (the default), symmetric, likelihood, percentile, bootstrap-t or bca"
_RULE = 'Write it as in Python: "Earliest(TypeII(20), TypeI(3))". Or MODULE:NAME.'


@group_of_flags
class Reading(Flags):
    heading = "Reading the file"

    profile: str | None = option("FILE", "The table of steps or ramps that the units followed.")
    column: Many = option(
        "ROLE=HEADER",
        "The column of time, event, mode, lower, upper, count, entry or profile; of failures, "
        "survivors, on_test, started or ended; in the table of steps, of start, duration or end. "
        "ROLE= says there is none, and stress=NAME names a wide table's stress. Repeatable.",
    )
    layout: str | None = option(
        "LAYOUT", "rows, counts, readouts, cumulative, groups, lists, wide, dates or xcn."
    )
    time_unit: str | None = option("UNIT", "For lives from dates: from seconds to years.")
    date_order: str | None = option("ORDER", "dmy or mdy, for dates such as 01/02/2025.")
    failed: Many = option("CODE", "The status code of a failure; * is any other. Repeatable.")
    censored: Many = option("CODE", "The status code of a survivor. Repeatable.")
    left: Many = option("CODE", "That of a unit that failed before its time. Repeatable.")
    decimal: str | None = option("MARK", "The decimal mark: . or ,")
    delimiter: str | None = option("CHARACTER", "One character, or tab, space or aligned.")
    encoding: str | None = option("NAME", "The text's encoding, such as cp1251.")
    sheet: str | None = option("SHEET", "The workbook's sheet, by name or by place from 1.")
    profile_sheet: str | None = option("SHEET", "The sheet that holds the steps.")
    skip_rows: Many = option("ROWS", "Rows to leave out, such as 41 or 3,7,40..45.")


@group_of_flags
class Modelling(Flags):
    heading = "Model"

    dist: Many = option(
        "NAME",
        f"{', '.join(DISTRIBUTIONS)}, or MODULE:CLASS for your own; or a wrapper, as in "
        '"Threshold(Weibull())", LimitedFailure or Mixture. Default: weibull.',
    )
    stress: Many = option(
        "COLUMN:RELATION",
        "A stress and its relation: arrhenius or eyring (Celsius unless the header names another "
        "unit, or -c, -k or -f is added), power, loglinear, humidity (percent), "
        "humidity-fraction, factor (two groups) or categorical. Repeatable.",
    )
    use: Many = option("COLUMN=LEVEL", "The use level of a stress. Give one for each.")
    relation: Many = option("MODULE:NAME", "An aj.CustomRelation of your own. Repeatable.")
    interaction: Many = option("COLUMN:COLUMN", "The product of two stresses' terms. Repeatable.")
    vary: Many = option(
        "PARAMETER=COLUMN[:RELATION]", "Let the shape, or sigma, depend on a stress. Repeatable."
    )
    acts_on: Many = option("WHAT", "What stress multiplies: time (the default) or hazard.")
    mode: Many = option(
        "LABEL[=NAME]", "A competing failure mode, and its distribution if not --dist. Repeatable."
    )
    mode_column: str | None = option("COLUMN", "The column of those labels. Default: mode.")
    shared: Many = option("PARAMETER", "One that all the modes have in common. Repeatable.")
    fix: Many = option("PARAMETER=VALUE", "A parameter that is known. Repeatable.")

    @property
    def built_in(self) -> bool:
        """Whether the model runs none of the user's code."""
        distributions = (self.dist or []) + (self.mode or [])
        return not self.relation and not any(":" in text for text in distributions)


@group_of_flags
class Estimating(Flags):
    heading = "Estimates"

    quantile: list[float] | None = option("P", f"Estimate {_QUANTILE}")
    reliability: list[float] | None = option("TIME", "The chance of outliving TIME. Repeatable.")
    mean_life: bool | None = option(None, "The mean life.")
    at: Many = option("COLUMN=LEVEL", _AT)
    only: Many = option("MODE", "Give those for this mode alone. Repeatable.")
    without: Many = option("MODE", "Give those with this mode removed. Repeatable.")
    level: float | None = option("LEVEL", _LEVEL)
    method: str | None = option("METHOD", f"{_METHODS}; or bootstrap, by random weights.")
    side: str | None = option("SIDE", "both (the default), or lower or upper for one bound.")
    replicates: int | None = option("N", "For the bootstrap. Default: 2000.")
    seed: int | None = option("N", "For the bootstrap. Default: 0.")
    rule: str | None = option("RULE", f"For a parametric one: how the data were censored. {_RULE}")
    goodness_of_fit: bool | None = option(None, "Test the model, by the parametric bootstrap.")


@group_of_flags
class Choosing(Flags):
    heading = "Estimator"

    estimator: Many = option(
        "NAME", "mle (the default), spacing, bayes, or MODULE:NAME. simulate takes several."
    )
    prior: Many = option(
        "PARAMETER=LAW", 'For bayes, as in "shape=Gamma(2, 1)". Repeatable. Or MODULE:NAME.'
    )
    loss: Many = option(
        "LOSS", '"SquaredError()" (the default), "Linex(A)" or "GeneralEntropy(Q)".'
    )
    credible: str | None = option("KIND", "The interval: equal-tailed (the default) or hpd.")


@group_of_flags
class Starting(Flags):
    heading = "Model"

    start: Many = option("PARAMETER=VALUE", "A starting value; seldom needed. Repeatable.")
    starts: int | None = option("N", "Search from this many starts, and keep the highest peak.")


@group_of_flags
class Assuming(Flags):
    heading = "Planning values"

    from_fit: str | None = option("FILE", "Take the model and the values from a saved fit.")
    param: Many = option("PARAMETER=VALUE", "The value of a parameter. Repeatable.")
    failing: Many = option(
        "CONDITION:SHARE",
        "The share that fails at a condition, as in use:0.001, 120:0.9 or temp_c=120,volts=5:0.9. "
        "Give one for each parameter that has no value.",
    )
    failing_by: list[float] | None = option(
        "TIME", "The time for those shares: one, or one for each. Default: --end."
    )
    intercept: float | None = option("VALUE", "That of a published line of log life on stress.")
    slope: Many = option(
        "[COLUMN=]VALUE", "Its slope: on log stress under a power law; else see --against."
    )
    against: str | None = option("SCALE", "What a temperature's slope is on: 1/kT, 1/T or 1000/T.")
    sigma: float | None = option("VALUE", "The line's spread of log life.")
    log10: bool | None = option(None, "The line's logs are to base 10.")


@group_of_flags
class Arranging(Flags):
    heading = "The test"

    units: Many = option("N", "The number of units. simulate takes several.")
    fraction: str | None = option("SHARE", "partial: the share that is accelerated.")
    low: Many = option("[COLUMN=]LEVEL", "The low level, the first step, or a ramp's start.")
    middle: Many = option("[COLUMN=]LEVEL", "The middle level, or each step in between.")
    high: Many = option("[COLUMN=]LEVEL", "The high level, the last step, or where a ramp holds.")
    low_fraction: str | None = option("SHARE", "The share at the low level.")
    middle_fraction: str | None = option("SHARE", "three-level: the share at the middle level.")
    shares: str | None = option("RATIO", "three-level: such as 4:2:1, or equal-failures.")
    change_at: Many = option(
        "TIME", 'When the stress steps up, or at which failure: "TypeII(10)". One for each change.'
    )
    rate: Many = option("[COLUMN=]RATE", "ramp: the rise in each unit of time.")


@group_of_flags
class Stopping(Flags):
    heading = "Censoring and inspections"

    end: str | None = option("TIME", "Stop at this time. With no rule, every unit runs to failure.")
    failures: str | None = option("N", "Stop at this count of failures.")
    failure_fraction: str | None = option("SHARE", "Stop when this share has failed.")
    per_group: bool | None = option(None, "Count failures in each group, not over all.")
    stop: str | None = option("WHICH", "With a time and a count: at the first (default) or last.")
    remove: Many = option("SHARE", "Take off working units at each change, or at --remove-at.")
    remove_at: Many = option("TIME", "When to take them off. Repeatable.")
    remove_of: str | None = option("BASE", "A share of the start (default), or of the survivors.")
    remove_after: Many = option(
        "FAILURE=UNITS", "With --failures: take off survivors after that failure. Repeatable."
    )
    rule: str | None = option("RULE", f"Any censoring rule, in place of those above. {_RULE}")
    inspections: int | None = option("N", "Inspect N times, in place of timing failures.")
    spacing: str | None = option(
        "SPACING", "equal-time (the default), equal-probability or equal-log-time."
    )
    first_inspection: str | None = option("TIME", "For equal-log-time.")
    inspect_at: Many = option("TIME", "Inspect at this time, and at the end. Repeatable.")


class Setup(NamedTuple):
    """The groups of flags that describe a model, its planning values and a test."""

    modelling: Modelling
    assuming: Assuming
    arranging: Arranging
    stopping: Stopping


@group_of_flags
class Judging(Flags):
    heading = "Criterion"

    criterion: str | None = option("NAME", "d (the default: the GAV) or a (the summed variances).")
    quantile: list[float] | None = option("P", f"Or the variance of the log of {_QUANTILE}")
    reliability: list[float] | None = option("TIME", "Or that of the reliability. Repeatable.")
    at: Many = option("COLUMN=LEVEL", _AT)
    variance_of: str | None = option("PARAMETER", "Or the variance of one parameter.")
    scenario: Many = option(
        "PARAMETER=VALUE,...", "Values that may be the truth, to plan for them all. Repeatable."
    )
    robust: str | None = option("WHICH", "Over the scenarios: their average (default) or worst.")
    earlier: str | None = option("FILE", "The saved fit of a test to which this one adds units.")
    precision: float | None = option(
        "FACTOR", "Find the units that bound the quantile to within this factor either way."
    )
    level: float | None = option("LEVEL", f"For --precision. {_LEVEL}")
    goal: float | None = option("VALUE", "Find the units that bring the criterion down to VALUE.")


@group_of_flags
class Searching(Flags):
    heading = "Search"

    region: Many = option(
        "COLUMN=LOW..HIGH", "The range of a stress, for a region plan or the certificate."
    )
    points: int | None = option("N", "region: the number of groups. Default: its corners.")
    min_failures: Many = option(
        "[INDEX=]N",
        "Expect N or more in every group and step, or in the one INDEX, from 0. For the sum "
        "over steps, give total=N.",
    )
    max_failures: Many = option("[INDEX=]N", "Expect N at most in every group, or in one INDEX.")
    chamber: list[int] | None = option("UNITS", "What a chamber holds. Give one for each chamber.")
    max_conditions: int | None = option("N", "The most groups that may have units.")
    forbid: Many = option(
        "COLUMN=LEVEL,...", "No unit may have all of these stresses above these levels. Repeatable."
    )
    budget: float | None = option("AMOUNT", "The most that the test may be expected to cost.")
    cost: Many = option(
        "ITEM=PRICE", "The price of a unit, time, unit-time, failure or inspection. Repeatable."
    )
    certificate: bool | None = option(None, "Bound the efficiency among all plans on the region.")
    sensitivity: Many = option(
        "PARAMETER=VALUE", "What it costs if this is the true value. Repeatable."
    )
    starts: int | None = option("N", "The number of starting points.")
    seed: int | None = option("N", "Places the starting points. Default: 0.")


@group_of_flags
class Qualifying(Flags):
    heading = "The requirement and the test"

    required_reliability: float | None = option("SHARE", "The reliability to show, at use.")
    mission: float | None = option("TIME", "The time for that reliability.")
    required_mean_life: float | None = option("TIME", "Or the mean life to show.")
    level: float | None = option("LEVEL", _LEVEL)
    allow: int | None = option("N", "The most failures with which the test passes. Default: 0.")
    units: int | None = option("N", "The number of units. Leave it out to find it.")
    end: float | None = option("TIME", "The length of the test. Leave it out to find it.")
    at: Many = option("[COLUMN=]LEVEL", "The test's stress. Give a range to find it. Default: use.")
    repaired: bool | None = option(None, "Failed units are repaired or replaced, and run on.")


@group_of_flags
class Studying(Flags):
    heading = "The study"

    replicates: int | None = option("N", "The number of tests to simulate. Default: 10000.")
    seed: int | None = option("N", "The seed. Default: 0.")
    quantile: list[float] | None = option("P", f"Track, at use, {_QUANTILE}")
    fit_dist: str | None = option("NAME", "Fit this distribution in place of the true one.")
    level: float | None = option("LEVEL", _LEVEL)
    method: str | None = option("METHOD", f"{_METHODS}.")
    resamples: int | None = option("N", "For each replicate's bootstrap. Default: 999.")
    table: str | None = option("FORMAT", "Print the table as a paper would: markdown or latex.")
    checkpoint: str | None = option("FOLDER", "Keep progress here, and resume from it.")
    progress: bool | None = option(None, "Show a progress bar even outside a terminal.")
    no_progress: bool | None = option(None, "Show none.")
    workers: int | None = option("N", "Threads. Default: two for each core.")
    chunk_size: int | None = option("N", "Replicates vectorised together; see altjax benchmark.")


@group_of_flags
class Benchmarking(Flags):
    heading = "Benchmark"

    chunk_size: list[int] | None = option(
        "N", "Replicates vectorised together. Repeat for several."
    )
    seconds: float | None = option("S", "About how long to time each run for. Default 1.")


@group_of_flags
class Output(Flags):
    heading = "Output"

    json: bool | None = option(None, "Print JSON in place of text.")
    csv: str | None = option("FILE", "Write the main table as CSV; - prints it in place of text.")
    report: str | None = option("FILE", "Write one HTML page with the tables, plots and warnings.")
    no_cache: bool | None = option(None, "Neither read nor keep compiled code.")


@group_of_flags
class SavedOutput(Output):
    save: str | None = option("FILE", "Save the fit, the best fit or the plan, as JSON.")


@group_of_flags
class PlanOutput(SavedOutput):
    data_sheet: str | None = option("FILE", "Write a blank CSV, which fit reads once filled in.")


@group_of_flags
class TableOutput(Flags):
    heading = "Output"

    json: bool | None = option(None, "Print JSON in place of text.")
    csv: str | None = option("FILE", "Write every row as clean CSV; - prints it in place of text.")

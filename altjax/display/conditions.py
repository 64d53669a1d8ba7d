"""The table of test conditions, as text and as records for JSON."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from altjax.display.text import Table, number

PROFILE, START = "profile", "start"
Shown = float | str | tuple[float, float] | None
"""One value, the ends of a range, or `None` for several labels."""


class Condition(NamedTuple):
    """A row of the table: one test condition, or several that were `pooled`."""

    levels: Mapping[str, Shown]
    step: Mapping[str, Shown]
    pooled: int
    units: int
    """The units whose test ended here. Under a profile, `on_test` of them got this far."""
    on_test: int | None
    failures: int
    last_time: float
    factors: Mapping[str, Shown]
    """The acceleration factor by failure mode. A model of one mode has the key `""`."""


class ConditionTable(NamedTuple):
    """The conditions, and the sentences that say what their acceleration factors mean."""

    rows: Sequence[Condition]
    time_unit: str | None
    legend: Sequence[str] = ()

    def parts(self) -> list[str | Table]:
        """The table and its legend, as parts of a summary."""
        first, unit = self.rows[0], f" ({self.time_unit})" * bool(self.time_unit)
        total = sum(row.pooled for row in self.rows)
        is_pooled, has_steps = total > len(self.rows), first.on_test is not None
        labels = [*(name + unit * (name == START) for name in first.step), *first.levels]
        header = [
            *(labels or ["condition"]),
            *["conditions"] * is_pooled,
            "on test" if has_steps else "units",
            "failures",
            "survivors",
            f"last time{unit}",
            *(f"{mode} factor" if mode else "acceleration factor" for mode in first.factors),
        ]
        cells = [
            [
                *(
                    [_text(each, 6) for each in (*row.step.values(), *row.levels.values())]
                    or ["all"]
                ),
                *[row.pooled] * is_pooled,
                row.units if row.on_test is None else row.on_test,
                row.failures,
                row.units - row.failures,
                row.last_time,
                *(_text(each, 3) for each in row.factors.values()),
            ]
            for row in self.rows
        ]
        lines = [f"The {total:,} conditions are pooled into {len(cells)} rows."] * is_pooled
        lines += [
            "Each step of stress is a condition. Its survivors are those that left the test there."
        ] * has_steps
        lines += self.legend
        return [Table(header, cells), *["\n".join(lines)] * bool(lines)]

    def records(self) -> list[dict[str, object]]:
        return [*map(_record, self.rows)]


def _text(value: Shown, digits: int) -> str:
    if value is None:
        return "several"
    if isinstance(value, str):
        return (value if len(value) <= 40 else f"{value[:37]}...") or "blank"
    if isinstance(value, tuple):
        return " to ".join(dict.fromkeys(_text(each, digits) for each in value))
    if math.isnan(value):
        return "blank"
    return number(float(f"{value:.{digits}g}"), digits)


def _record(row: Condition) -> dict[str, object]:
    record: dict[str, object] = {"levels": dict(row.levels), **row.step, "pooled": row.pooled}
    record |= {} if row.on_test is None else {"on_test": row.on_test}
    record |= {"units": row.units, "failures": row.failures, "survivors": row.units - row.failures}
    record["last_time"] = row.last_time
    if row.factors:
        record["acceleration_factor"] = row.factors.get("", dict(row.factors))
    return record

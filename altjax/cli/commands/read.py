"""`altjax read`."""

import numpy as np

from altjax.cli.commands.what_was_read import reading_record
from altjax.cli.options.flags import Reading
from altjax.cli.options.reading import around, read_data
from altjax.cli.running import Answer
from altjax.data import headers
from altjax.data.column import as_label
from altjax.data.conditions import conditions_read, roles_in_words
from altjax.data.observations import Data, header_with_unit, provenance_of, stress_column
from altjax.display.text import Summary, Table
from altjax.errors import InputError, warn

_SHOWN = 20


def run(file: str, reading: Reading) -> Answer:
    data = read_data(file, reading)
    warn(*provenance_of(data).warnings.values())
    columns = _columns(data)
    rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    shown = [
        [as_label(cell)[:40] if isinstance(cell, str | None) else cell for cell in row.values()]
        for row in rows[:_SHOWN]
    ]
    conditions = conditions_read(data, provenance_of(data), data.time_unit)
    parts: list[str | Table] = [*roles_in_words(provenance_of(data).roles), *conditions.parts()]
    parts.append(Table(list(columns), shown))
    parts += [
        f"The first {_SHOWN} of {len(rows):,} rows are shown. Give --csv - to print them all."
    ] * (len(rows) > _SHOWN)
    if data.stress:
        parts.append(
            f"Columns that a model can use as stresses: {', '.join(map(repr, data.stress))}"
        )
    failed = int(data.count[np.isfinite(data.upper)].sum())
    record = {"units": int(data.count.sum()), "failed": failed, "rows": rows, "notes": data.notes}
    record |= reading_record(data, conditions)
    title = repr(data).splitlines()[0].removeprefix("Data: ")
    return Answer(around([Summary(title, parts)], data.notes), record, rows, [])


def _columns(data: Data) -> dict[str, list[object]]:
    """The data's columns, under headers that `read` recognises without any option."""
    unit = headers.short_time_unit(data.time_name)
    suffix = f" ({unit})" * bool(unit)
    exact, survived = data.lower == data.upper, np.isinf(data.upper)
    if np.all(exact | survived):
        found = {f"time{suffix}": data.lower, "event": exact.astype(int)}
    else:
        upper = np.where(survived, np.nan, data.upper)
        found = {f"lower{suffix}": data.lower, f"upper{suffix}": upper}
    found |= {"count": data.count} | ({f"entry{suffix}": data.entry} if data.entry.any() else {})
    if np.isfinite(limit := data.right_truncation).any():
        found[f"right_truncation{suffix}"] = np.where(np.isinf(limit), np.nan, limit)
    found |= {} if data.profile is None else {"profile": data.profile}
    for header, values in data.stress.items():
        with_unit = header_with_unit(data, header)
        if with_unit != header and headers.split(header).quantity:
            header, values = with_unit, stress_column(data, header, as_amounts=True)
        if header in found:
            raise InputError(
                f"The file has a column named {header!r}, and the clean table needs that name for "
                "another. Rename the column in the file."
            )
        found[header] = values
    return {header: [*map(_plain, values.tolist())] for header, values in found.items()}


def _plain(cell: object) -> object:
    if not isinstance(cell, float):
        return cell
    return None if np.isnan(cell) else int(cell) if cell.is_integer() else cell

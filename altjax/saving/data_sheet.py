"""A plan's blank data sheet, which `read` takes once it is filled in."""

from __future__ import annotations

import os
from pathlib import Path

from altjax import limits
from altjax.data import headers
from altjax.design.optimum import Optimum
from altjax.design.schedule import Schedule, instructions
from altjax.display.text import rounded
from altjax.display.waiting import running
from altjax.errors import InputError
from altjax.lives.base import require_lives
from altjax.saving.plan import SavedPlan
from altjax.stress.profile import Profile
from altjax.writing.atomic import expanded, replacing
from altjax.writing.spreadsheet import as_csv, for_excel

_DIGITS = 6
_RESERVED_COLUMNS = ("serial", "profile", "time", "status", "lower", "upper", "start")
_TIMED = "time: when the unit failed or left the test. status: F if it failed / S if it survived"
_INSPECTED = (
    "lower: when the unit was last seen working (0 if never). upper: when it was first seen failed "
    "(empty for a survivor). For a failure that was timed give that time in both"
)


@running("write_data_sheet")
def write_data_sheet(
    plan: Optimum | SavedPlan | Schedule, path: str | os.PathLike[str]
) -> list[Path]:
    """Write a blank CSV data sheet for a planned test, for the laboratory to fill in.

    The sheet begins with the test's instructions, and has a row for each unit with its stress.
    The cells `time` and `status` are left empty, or `lower` and `upper` if the units are inspected
    at intervals. Once every row is filled in, `read` accepts the file.

    Steps and ramps are written to a second file, `NAME-steps.csv`. Pass that to `read` as
    `profiles`.

    Args:
        plan: What `optimize` or `schedule` returned, or a plan opened by `load`.
        path: The CSV file to write.

    Returns:
        The paths of the files written: the sheet, and then the file of steps if there is one.

    Raises:
        InputError: A file exists already with other contents. It is never replaced, since it may
            have been filled in.

    Example:
        >>> import altjax as aj
        >>> import tempfile
        >>> model = aj.Model(aj.Weibull(), aj.Arrhenius("temp_c"), use={"temp_c": 40})
        >>> params = {"shape": 2, "scale": 60_000, "activation_energy": 0.6}
        >>> plan = aj.plans.two_level(100, 80, 120, 0.7, aj.TypeI(3000))
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     files = aj.write_data_sheet(aj.schedule(model, params, plan), f"{folder}/lab.csv")
        >>> [file.name for file in files]
        ['lab.csv']
    """
    schedule = plan.schedule if isinstance(plan, Optimum | SavedPlan) else plan
    if not isinstance(schedule, Schedule):
        raise InputError(
            f"A {type(plan).__name__} has no data sheet. Pass what aj.optimize or aj.schedule "
            "returned."
        )
    require_lives(schedule.model, "A data sheet")
    for column in schedule.model.coding.columns:
        if headers.key(column) in _RESERVED_COLUMNS:
            raise InputError(f"The sheet needs the name {column!r} for itself. Rename that stress.")
    limits.SHEET_ROWS.check("The plan", sum(group.units for group in schedule.groups))
    sheet = expanded(path)
    steps_file, steps = sheet.with_name(f"{sheet.stem}-steps.csv"), _steps(schedule)
    files = {sheet: _sheet(schedule)} | ({steps_file: as_csv(steps)} if steps else {})
    try:
        for target, text in files.items():
            if target.exists() and target.read_bytes() != for_excel(text):
                raise InputError(
                    f"{str(target)!r} exists, and may hold real data. Name a new file."
                )
        for target, text in files.items():
            with replacing(target) as file:
                file.write(for_excel(text))
    except OSError as error:
        raise InputError(f"Cannot write {str(path)!r}: {error.strerror}. Check the path.") from None
    return list(files)


def _sheet(schedule: Schedule) -> str:
    inspected = any(group.inspections for group in schedule.groups)
    blank = dict.fromkeys(("lower", "upper") if inspected else ("time", "status"))
    conditions = [
        {"profile": f"group {index}"}
        if isinstance(group.stress, Profile)
        else rounded(group.stress, _DIGITS)
        for index, group in enumerate(schedule.groups)
        for _ in range(group.units)
    ]
    rows = [{"serial": serial} | each | blank for serial, each in enumerate(conditions, 1)]
    # The last line is the probability of no estimate, which is not an instruction.
    remarks = str(instructions(schedule)[1]).splitlines()[:-1]
    remarks.append(_INSPECTED if inspected else _TIMED)
    # With no delimiter in it, a remark stays in one cell, which no spreadsheet takes for a formula.
    plain = (each.replace(", ", " / ").replace("; ", " / ").replace(",", "") for each in remarks)
    heading = "".join(as_csv([{f"# {each}": None}]).splitlines(True)[0] for each in plain)
    return heading + as_csv(rows)


def _steps(schedule: Schedule) -> list[dict[str, object]]:
    rows = []
    for index, group in enumerate(schedule.groups):
        if group.units and isinstance(profile := group.stress, Profile):
            rates = {f"{name} rate": each for name, each in dict(profile.rates or {}).items()}
            series = dict(profile.levels) | rates
            for step, start in enumerate(profile.start):
                values = {"start": float(start)} | {n: each[step] for n, each in series.items()}
                rows.append({"profile": f"group {index}"} | rounded(values, _DIGITS))
    return rows

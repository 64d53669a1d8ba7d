"""Which column holds the times, the status, the counts and so on."""

import re
from collections.abc import Collection, Mapping

import numpy as np

from altjax.data import headers
from altjax.data.column import Column
from altjax.errors import InputError, Mend, unknown
from altjax.reading import status

Named = Mapping[str, str | None]

_BOUND = "(time|bound|limit|endpoint)?"
_PATTERNS = {
    "time": r"((failure|fail|test|life|survival|run|running|operating|event|elapsed|observed"
    r"|breakdown|censoring|exit|stateend)?times?|life|lives|lifetimes?|ttf|tbd|timetofors"
    r"|(time|hours|cycles|days|minutes)(to|at|of|on|in)(fail|failure|event|breakdown|test))",
    "event": r"(is|right)?(events?|status|state|failed|failures?|fail|censored|censor|censoring"
    r"|cens|suspended|survived|outcome|result|dead|died|runout|fpers|fors|statefors)"
    r"(code|flag|indicator|type|status)?",
    "lower": rf"(time|t|interval)?(lower|left|start|begin|from){_BOUND}|lastinspect(ed|ion)|time1",
    "upper": rf"(time|t|interval)?(upper|right|end|stop|to){_BOUND}|time2",
    "count": r"(unit)?counts?|qty|quantity|numberin(state|group)"
    r"|(number|num|no|n)(of)?(units|items|devices|specimens|samples|parts)",
    "entry": r"(entry|entered|enter|(left)?truncation|lefttruncated)(time|age)?|ageatentry",
    "profile": r"(stress|step)?profile(name|id)?",
}
# Names that often mean something else. They count only where no usual name is found.
_WEAK_PATTERNS = {
    "time": r"age|duration|distance|mileage",
    "event": r".*(status|censor|suspen|failed|failures|failuremode).*",
    "count": r"n|num|number|units|freq|frequency|weights?|wt|.*counts?",
}
_STRESS_FLAG = re.compile(r"([xz]|stress|level|factor)\d*|.*(group|accel|treat|stress).*|use")
_REPEATED = re.compile(r" \(column \d+\)$")
ROLES = tuple(_PATTERNS)
STEP_ROLES = ("start", "duration", "end")


def option(role: str, header: str | None) -> Mend:
    """How to give a column a role."""
    if header is None:
        return Mend(f'columns={{"{role}": None}}', f"--column {role}=")
    flag = f"{role}={header}" if re.fullmatch(r"\w+", header) else f'"{role}={header}"'
    return Mend(f'columns={{"{role}": "{header}"}}', f"--column {flag}")


def _fits(header: str, role: str, patterns: Mapping[str, str]) -> bool:
    header = _REPEATED.sub("", header)
    parts = headers.split(header)
    is_time = role in ("time", "lower", "upper", "entry")
    unit_fits = parts.measures is None or (is_time and parts.measures == "time")
    unit_fits = unit_fits or (role == "count" and parts.unit == "n")  # `Count (n)`, not newtons.
    names = [headers.key(header), *([parts.stem] if unit_fits else [])]
    if role == "time" and parts.measures == "time":
        # `Hours` or `Test hours` alone names a time, but `s` or `d` does not.
        is_bare = patterns is _PATTERNS and len(header) > 2
        names += [parts.stem + "time"] if is_bare or parts.words else []
    if role == "time" and patterns is _WEAK_PATTERNS and re.match(r"t\b|t_", header):
        return unit_fits and parts.stem == "t"  # A capital T is as likely a temperature.
    pattern = patterns.get(role)
    return pattern is not None and any(re.fullmatch(pattern, name) for name in names)


def names_a_time(header: str) -> bool:
    """Whether a header is a usual one for times, of units or of steps."""
    usual = any(_fits(header, role, _PATTERNS) for role in ("time", "lower", "upper"))
    return usual or _fits(header, "time", _WEAK_PATTERNS)


def named_roles(columns: object) -> dict[str, str | None]:
    """The user's `columns` option, checked. None or empty text says that a role has no column."""
    if not isinstance(columns, Mapping | None):
        raise InputError(f'columns is {columns!r}. Give headers by role: {{"time": "Hours"}}.')
    named = {}
    for given, header in (columns or {}).items():
        role = str(given).strip().lower()
        role = "event" if role == "status" else role
        if role not in ROLES + STEP_ROLES:
            raise unknown("column role", given, ROLES + STEP_ROLES)
        named[role] = None if header is None else str(header).strip() or None
    return named


def header_named(name: str, columns: Collection[str]) -> str:
    """The header that the user named outright."""
    found = headers.only_match(name, headers.matches(name, columns))
    if found is None:
        raise unknown("column", name, columns)
    return found


def _recognise(role: str, free: Mapping[str, Column]) -> str | None:
    for patterns in (_PATTERNS, _WEAK_PATTERNS):
        fitting = [header for header in free if _fits(header, role, patterns)]
        if role not in ("event", "profile"):
            # Dates under `Start` and words under `Units` are not times and counts.
            numeric = [header for header in fitting if free[header].is_numeric]
            is_sure = patterns is _PATTERNS and role in ("time", "count", "entry")
            fitting = numeric or [each for each in fitting if is_sure or headers.key(each) == role]
        fitting = [header for header in fitting if headers.key(header) == role] or fitting
        if len(fitting) > 1:
            as_role = option(role, fitting[0])
            raise InputError(
                f"The {role} column could be {' or '.join(map(repr, fitting))}. "
                f"Say which, as in {as_role}.",
                as_role,
            )
        if fitting:
            if role == "count" and patterns is _WEAK_PATTERNS:
                _require_like_counts(free[fitting[0]])
            return fitting[0]
    return None


def _require_like_counts(column: Column) -> None:
    values = column.numbers()
    is_serial = len(values) > 2 and len(np.unique(values)) == len(values)
    if is_serial or not np.any(values == 1) or np.any(values != np.floor(values)):
        as_count = option("count", column.header)
        no_count = option("count", None)
        raise InputError(
            f"Column {column.header!r} may be the number of units in each row, or something else. "
            f"Say which: {as_count} or {no_count}.",
            as_count,
            no_count,
        )


def _unnamed_status(free: Mapping[str, Column]) -> str | None:
    """A status column under an unknown header, without which survivors would count as failures."""
    worded = [header for header, column in free.items() if status.holds_status_words(column)]
    if len(worded) == 1:
        return worded[0]
    for header, column in free.items():
        is_measured = len(header) > 1 and headers.split(header).quantity is not None
        is_stress = is_measured or _STRESS_FLAG.fullmatch(headers.key(header))
        if header in worded or (not is_stress and status.holds_flags(column)):
            as_event = option("event", header)
            no_event = option("event", None)
            raise InputError(
                f"No column has a usual name for the status, but {header!r} looks like one. If it "
                f"is, give {as_event}. If not, give {no_event}.",
                as_event,
                no_event,
            )
    return None


def _require_one_layout(found: dict[str, str], columns: Collection[str]) -> None:
    times = [role for role in ("time", "lower", "upper") if role in found]
    if times in (["time"], ["lower", "upper"]):
        return
    if len(times) < 2:
        as_time = option("time", found[times[0]] if times else next(iter(columns), "Hours"))
        raise InputError(
            f"Found no time column, nor both a lower and an upper one, among "
            f"{', '.join(map(repr, columns))}. Name it, as in "
            f"{as_time}.",
            as_time,
        )
    listed = " and ".join(f"{found[role]!r} ({role})" for role in times)
    time, entry = option("time", found["time"]), option("entry", found.get("lower"))
    truncation = f", and {entry} for left truncation" * ("lower" in found)
    raise InputError(
        f"The times could be in {listed}. Give {time} for one time a row{truncation}; or name "
        'both "lower" and "upper" for inspections.',
        time,
        entry,
    )


def assign(columns: Mapping[str, Column], named: Named) -> dict[str, str]:
    """The header of each role that has a column."""
    found = {
        role: header_named(name, columns)
        for role, name in named.items()
        if name is not None and role in ROLES
    }
    if len(set(found.values())) < len(found):
        raise InputError(f"columns gives one column two roles: {found}. Give each its own.")
    settled = set(named)
    if "time" in found:
        settled |= {"lower", "upper"}

    def free() -> dict[str, Column]:
        return {name: column for name, column in columns.items() if name not in found.values()}

    for role in ("lower", "upper", "time", "entry", "count", "profile", "event"):
        if role == "time" and all(
            bound in found and (bound in named or headers.key(found[bound]) == bound)
            for bound in ("lower", "upper")
        ):
            continue
        if role not in settled and (header := _recognise(role, free())):
            found[role] = header
    _require_one_layout(found, columns)
    shows_survivors = "upper" in found and not np.isfinite(columns[found["upper"]].numbers()).all()
    if not ("event" in found or "event" in named or shows_survivors):
        found |= {"event": header} if (header := _unnamed_status(free())) else {}
    return {role: found[role] for role in ROLES if role in found}

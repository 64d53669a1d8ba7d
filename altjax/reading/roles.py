"""Which column holds the times, the status, the counts and so on, where each row is a unit."""

from collections.abc import Mapping

import numpy as np

from altjax.data import headers, vocabulary
from altjax.data.column import Column
from altjax.errors import InputError
from altjax.reading import evidence, modes, naming, status
from altjax.reading.candidates import could_be_times
from altjax.reading.cells import Cells, without
from altjax.reading.naming import ROW_ROLES, has_name_of, is_named, mentions
from altjax.reading.options import Named, Options, Question, Reading

Found = dict[str, str]


def recognise(role: str, free: Mapping[str, Column]) -> str | None:
    """The one column whose header fits a role, if there is one."""
    for weak in (False, True):
        fitting = [header for header in free if has_name_of(header, role, weak=weak)]
        if role not in ("event", "profile", "mode"):
            # Dates under `Start` and words under `Units` are not times and counts.
            numeric = [header for header in fitting if free[header].is_numeric]
            is_sure = not weak and role in ("time", "count", "entry", "right_truncation")
            fitting = numeric or [each for each in fitting if is_sure or headers.key(each) == role]
        fitting = [header for header in fitting if headers.key(header) == role] or fitting
        if role == "event":
            fitting = [each for each in fitting if status.has_known_codes(free[each])] or fitting
        if len(fitting) > 1:
            doubt = f"The {role} column could be {' or '.join(map(repr, fitting))}."
            fitting.sort(key=lambda header: -len(free[header].levels()[0]))
            readings = [Reading(f"{header!r} is the {role}", {role: header}) for header in fitting]
            raise Question(doubt, *readings)
        if fitting:
            return fitting[0]
    return None


def assign(cells: Cells, options: Options) -> Found:
    """The header of each role that has a column."""
    named = options.columns
    found = naming.headers_named(
        [role for role in named if role in ROW_ROLES], named, cells.columns
    )
    if len(set(found.values())) < len(found):
        raise InputError(
            f"columns gives one column two roles: {found}. Give each role a different column."
        )
    reserved = naming.headers_named(("unit", "lot"), named, cells.columns).values()
    columns = without(cells.free, reserved) | {h: cells.columns[h] for h in found.values()}
    worded = [h for h, each in columns.items() if status.holds_only_status_words(each)]
    _find_times(found, without(columns, set(worded) - {*found.values()}), named)
    _require_times(found, columns)
    free = without(columns, found.values())
    if "event" not in named and (header := _status(free, worded, options)):
        found["event"] = header
    _find_count(found, columns, named)
    shows_survivors = "upper" in found and not np.isfinite(columns[found["upper"]].numbers()).all()
    if not (found.keys() & {"event", "mode"} or "event" in named or shows_survivors):
        stresses = {h: c for h, c in cells.columns.items() if h in cells.stresses}
        _find_hidden_status(found, without(columns, found.values()), stresses, named)
    return {role: found[role] for role in ROW_ROLES if role in found}


def _find_times(found: Found, columns: Mapping[str, Column], named: Named) -> None:
    """Add the roles that hold times or counts, and the name of the profile."""
    settled = set(named) | ({"lower", "upper"} if "time" in found else set())
    for role in ("lower", "upper", "time", "right_truncation", "entry", "count", "profile"):
        if role == "time" and all(
            bound in found and (bound in named or headers.key(found[bound]) == bound)
            for bound in ("lower", "upper")
        ):
            continue
        if role not in settled and (header := recognise(role, without(columns, found.values()))):
            found[role] = header
    times = found.keys() & {"time", "lower", "upper"}
    if not times and not settled & {"time", "lower", "upper"}:
        found |= _paired_bounds(without(columns, found.values()))
    if times == {"time", "lower"} and "lower" not in named:
        # ReliaSoft's sheets give an interval by the last inspection and the end of the state.
        if mentions(found["lower"], "last inspection"):
            found["upper"] = found.pop("time")
        elif mentions(found["lower"], "age") and "entry" not in found.keys() | settled:
            found["entry"] = found.pop("lower")


def _paired_bounds(free: Mapping[str, Column]) -> Found:
    """Two columns such as `t1` and `t2`, if their values are in order."""
    by_name = {headers.key(h): h for h, each in free.items() if each.is_numeric}
    by_name |= {headers.split(h).stem: h for h in by_name.values() if headers.time_unit(h)}
    for pair in vocabulary.BOUNDS:
        if set(pair) <= by_name.keys():
            lower, upper = (by_name[name] for name in pair)
            if not np.any(free[lower].numbers() > free[upper].numbers()):
                return {"lower": lower, "upper": upper}
    return {}


def _require_times(found: Found, free: Mapping[str, Column]) -> None:
    times = [role for role in ("time", "lower", "upper") if role in found]
    if times in (["time"], ["lower", "upper"]):
        return
    if len(times) > 1:
        time, bound = found["time"], found[times[1]]
        readings = [Reading(f"{time!r} alone has the times", {"time": time})]
        if times == ["time", "lower"]:
            watched = Reading(f"observation began at {bound!r}", {"entry": bound, "time": time})
            inspected = Reading("failures lie between the two", {"lower": bound, "upper": time})
            readings = [inspected, watched]
        elif len(times) == 3:
            bounds = {role: found[role] for role in times[1:]}
            readings.insert(0, Reading("failures lie between the bounds", bounds))
        listed = " and ".join(f"{found[role]!r} ({role})" for role in times)
        raise Question(f"The times could be in {listed}.", *readings)
    # In fatigue tests, `N` is the number of cycles.
    unsure = [h for role, h in found.items() if role in times or is_named(h, "variable")]
    columns = without(free, found.values()) | {header: free[header] for header in unsure}
    among = ", ".join(map(repr, free))
    doubt = f"Found no time column, nor columns of both lower and upper bounds, among {among}."
    if readings := could_be_times(columns):
        raise Question(doubt, *readings)
    raise InputError(
        f"{doubt} None of them looks like times. Give the times a header such as Time or Hours."
    )


def _status(free: Mapping[str, Column], worded: list[str], options: Options) -> str | None:
    """The status, by its header or else by holding only words for failed and survived."""
    worded = [header for header in worded if header in free]
    by_name = recognise("event", {h: free[h] for h in worded}) or recognise("event", free)
    if by_name is not None and (options.codes or by_name in worded):
        return by_name
    is_known = by_name is not None and status.has_known_codes(free[by_name])
    if len(worded) == 1 and not (
        is_known and not _tell_alike(free[by_name or ""], free[worded[0]])
    ):
        return worded[0]
    return by_name if is_known or not options.names("mode") else None


def _tell_alike(first: Column, second: Column) -> bool:
    """Whether each code in either column always stands beside the same code in the other."""
    pairs = ((first, second), (second, first))
    return all(evidence.is_constant_in(evidence.series_of([a], len(a)), b) for a, b in pairs)


def _find_count(found: Found, columns: Mapping[str, Column], named: Named) -> None:
    """Check a count that has a doubtful header, since `N` or `Frequency` often is not one."""
    if "count" in named:
        return
    if "count" not in found and "upper" in found:
        free = without(columns, found.values())
        short = [h for h, c in free.items() if is_named(h, "short count") and evidence.is_whole(c)]
        found |= {"count": short[0]} if len(short) == 1 and free[short[0]].numbers().min() else {}
    if "count" not in found or has_name_of(found["count"], "count"):
        return
    column = columns[found["count"]]
    if not evidence.is_like_counts(column, columns.get(found.get("time", ""))):
        raise Question(
            f"Column {column.header!r} may be the number of units in each row, or something else.",
            Reading("it counts the units", {"count": column.header}),
            Reading("each row is one unit", {"count": None}),
        )


def _find_hidden_status(
    found: Found, free: Mapping[str, Column], stresses: Mapping[str, Column], named: Named
) -> None:
    """Look for survivors under other headers, since they would otherwise count as failures."""
    if "mode" not in named:
        header = recognise("mode", {**free, **stresses})
        coded = [h for h, each in stresses.items() if status.survivors_by_words(each).any()]
        if header and modes.tells_the_status({**free, **stresses}[header]):
            found["mode"] = header
        elif len(coded) == 1:
            found["mode"] = coded[0]
    if "mode" in found:
        return
    worded = [header for header, column in free.items() if status.holds_status_words(column)]
    if len(worded) == 1:
        found["event"] = worded[0]
        return
    for header, column in free.items():
        if header in worded or (not evidence.is_condition(column) and status.holds_flags(column)):
            readings = [Reading("it is the status", {"event": header})]
            if mentions(header, "withdrawal") and column.is_numeric:
                words = "each time is a failure, at which that many survivors were removed"
                readings.append(Reading(words, {"survivors": header}, {"layout": "removals"}))
            raise Question(
                f"No column has a usual name for the status, but {header!r} looks like one.",
                *readings,
                Reading("every row is a failure", {"event": None}),
            )

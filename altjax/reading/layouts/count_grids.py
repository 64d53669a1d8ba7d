"""Counts of failures in a grid, with the lots along one side and the readouts along the other."""

import re

import numpy as np

from altjax.arrays import Floats
from altjax.data import headers, numbers, validation
from altjax.data.column import Column, as_label
from altjax.errors import InputError
from altjax.reading import evidence, naming, status, tally
from altjax.reading.cells import stacked, without
from altjax.reading.layout import listed
from altjax.reading.levels import level_in, levels_of, names_one_lot, stress_name
from altjax.reading.options import Doubt, Question, Reading
from altjax.reading.readouts import Counted
from altjax.reading.tally import Tally

_SIZE = re.compile(r"[(\[, ]+n ?= ?(\d+)[)\]]?$", re.IGNORECASE)
"""The ending of a header such as `125 C (n=77)`."""


def _readout_in(header: str) -> tuple[str, str | None] | None:
    """The time in a header such as `168`, `168h`, `Week 3` or `Failed at 168 h`, and its unit."""
    if numbers.is_number(header):
        return header, None
    if not (level := level_in(header)):
        return None
    words = [word for word in headers.words(level.words) if word not in ("at", "after", "by")]
    if headers.time_unit(f"({level.unit})"):
        is_plain = not words or words == ["t"] or naming.has_name_of("".join(words), "failures")
        return (level.number, headers.unit_named(level.unit)) if is_plain else None
    unit = headers.time_unit(level.words) if len(words) == 1 and len(words[0]) > 1 else None
    return (level.number, unit) if unit and not level.unit else None


def _says_left(label: str) -> bool:
    """Whether a label is one for the units left at the end, and not for those taken off early."""
    return naming.has_name_of(label, "survivors") and not naming.mentions(label, "withdrawal")


class _Grid(Counted):
    def time_header(self, columns: dict[str, Column]) -> str | None:
        if named := self.options.columns.get("time"):
            return next(iter(headers.matches(named, columns)), None)
        free = without(columns, self.cells.stresses)
        times = [h for h, each in free.items() if naming.names_a_time(h) and each.is_numeric]
        return times[0] if len(times) == 1 else None

    def sizes_from(self, survivors: Floats, by_readout: Floats) -> Floats:
        """The size of each lot, from its survivors and a row of failures for each readout."""
        is_running = self.options.layout == "cumulative"
        return survivors + (by_readout.max(axis=0) if is_running else by_readout.sum(axis=0))

    def check_blanks(self, counts: Column) -> None:
        """An empty cell is a readout that was not made, but some labs leave it for no failures."""
        is_blank = np.array([not as_label(cell) for cell in counts.raw()])
        if is_blank.any() and not np.any(counts.numbers() == 0):
            row = counts.rows.name(int(is_blank.argmax()))
            text = (
                f"An empty cell in {row} is read as a readout that was not made, yet no cell is 0."
            )
            fix = "Write 0 where none failed, and NA for no readout."
            self.cells.doubts.append(Doubt(f"{text} {fix}"))


class ReadoutColumns(_Grid):
    """A row for each lot, and a column for each readout, headed by its time."""

    rank = 55

    def find(self) -> Tally | None:
        columns = self.cells.columns
        times = {header: found for header in self.cells.free if (found := _readout_in(header))}
        units = {unit for _, unit in times.values() if unit}
        if len(times) < 2 or len(units) > 1:
            return None
        rest, readouts = without(columns, times), [columns[header] for header in times]
        counts, height = stacked(listed(times), readouts), len(self.cells)
        kept = np.flatnonzero(~counts.missing())
        size, origin = tally.size_of(rest, readouts, self.options), kept % height
        left = None if size else self._survivors(rest)
        if pairs := tally.pairs(counts.take(kept)):
            (failures, on_test), size = pairs, None
        elif size:
            rest[size].refuse(
                np.logical_and.reduce(counts.missing().reshape(-1, height)),
                "but that lot has no readout. Write 0 where none failed, or leave the row out.",
            )
            self.check_blanks(counts)
            failures, on_test = counts.take(kept), rest[size].take(origin)
        elif left:
            self.check_blanks(counts)
            by_readout = tally.counts(counts).reshape(-1, height)
            sizes = self.sizes_from(validation.counts(rest[left]), by_readout)
            failures, on_test = (
                counts.take(kept),
                rest[left].holding(sizes).named("units").take(origin),
            )
        elif units and not self.time_header(rest) and all(map(tally.could_count, readouts)):
            raise Question(
                f"{' and '.join(map(repr, times))} look like readouts, but no one column gives the "
                "units on test. Add one, or write each cell as in 2/77.",
                *(
                    Reading(f"{header!r} counts the units on test", {"on_test": header})
                    for header, each in rest.items()
                    if tally.could_count(each)
                ),
            )
        else:
            return None
        values = np.array([number for number, _ in times.values()], object)[kept // height]
        name = f"Time ({units.pop()})" if units else "Time"
        time = self.cells.made(name, values, counts.take(kept).rows, self.options.decimal)
        sums = np.nansum([each.numbers() for each in readouts], axis=0)
        totals = [h for h in rest if h in (size, left) or _is_total(rest[h], sums)]
        others = {header: each.take(origin) for header, each in without(rest, totals).items()}
        beside = {"on_test": size} if size else {"survivors": left} if left else {}
        roles = {"failures": listed(times)} | beside
        found = Tally(time, None, failures, on_test, None, others, roles, origin)
        first = next(iter(times))
        if left or naming.mentions(first, "failure"):
            return found
        return tally.as_failures(found, origin, first, self.options)

    def _survivors(self, rest: dict[str, Column]) -> str | None:
        """The header of the numbers of units that were left at the end."""
        if self.options.names("survivors"):
            named = self.named("survivors")
            return named if named in rest else None
        found = [h for h, c in rest.items() if _says_left(h) and evidence.is_whole(c)]
        return found[0] if len(found) == 1 else None


class LotColumns(_Grid):
    """A row for each readout, and a column for each lot or level.

    The cells are pairs such as `2/77`, or else one row gives the size of each lot.
    """

    rank = 60

    def find(self) -> Tally | None:
        columns, time = self.cells.columns, self.time_header(self.cells.columns)
        if time is None or self.options.codes or self.options.names("event"):
            return None
        if sized := self._sizes(time):
            return self._with_sizes(time, *sized)
        lots = [
            header
            for header, each in columns.items()
            if not (each.is_numeric or evidence.is_remark(each) or evidence.is_identity(each))
            and tally.pairs(each.take(np.flatnonzero(~each.missing())))
        ]
        rest = without(columns, (time, *lots))
        if status.has_status(rest):
            return None
        if not lots:
            if len(levels := self._like_lots(rest)) > 1:
                raise InputError(
                    f"{' and '.join(map(repr, levels))} look like counts of failures, but the "
                    "units on test are not given. Add a row of them, with the word Units under "
                    f"{time!r}, or write each cell as in 2/77."
                )
            return None
        lots = [h for h in lots if not naming.has_phrase(h, "total")] or lots
        counts = stacked(lots[0], [columns[each] for each in lots])
        pairs = tally.pairs(counts.take(np.flatnonzero(~counts.missing())))
        if pairs is None or np.any(pairs[0].numbers() > pairs[1].numbers()):
            return None
        return self._tally(columns[time], lots, counts, pairs, rest)

    def _like_lots(self, columns: dict[str, Column]) -> list[str]:
        """The columns of whole numbers whose headers name levels or lots."""
        whole = [h for h in without(columns, self.cells.stresses) if evidence.is_whole(columns[h])]
        levels = [header for header in whole if level_in(header)]
        if len(levels) > 1 and stress_name(levels):
            return levels
        return [h for h in whole if names_one_lot(h) and np.nanmax(columns[h].numbers()) > 1]

    def _sizes(self, time: str) -> tuple[dict[str, Column], dict[str, float]] | None:
        """The columns of counts, and the size of each lot, from its header or from one row."""
        columns = self.cells.columns
        stated = {h: found for h in columns if (found := _SIZE.search(h)) and h != time}
        names = {header: _SIZE.sub("", header).strip() for header in stated}
        if stated and all(names.values()) and len({*names.values()}) == len(names):
            renamed = {names.get(h, h): each.named(names.get(h, h)) for h, each in columns.items()}
            is_counted = all(evidence.is_whole(columns[header]) for header in stated)
            sizes = {names[header]: float(found[1]) for header, found in stated.items()}
            return (renamed, sizes) if is_counted else None
        labels, places = columns[time].levels()
        is_size, is_left = (
            tally.names_sizes(columns[time]),
            np.array([*map(_says_left, labels)])[places],
        )
        chosen = is_size if is_size.any() else is_left
        if chosen.sum() != 1:
            return None
        body = self.cells.only(~is_size & ~is_left).columns
        sizes = {h: each.numbers()[chosen][0] for h, each in without(columns, [time]).items()}
        for header, size in sizes.items():
            if not np.isfinite(size) and (tally.could_count(body[header]) or names_one_lot(header)):
                columns[header].refuse(chosen, "but that lot needs its number of units. Give it.")
        if not is_size.any():
            counted = [header for header, size in sizes.items() if np.isfinite(size)]
            if not counted or not all(evidence.is_whole(body[header]) for header in counted):
                return None
            by_readout = np.stack([tally.counts(body[header]) for header in counted], axis=1)
            found = self.sizes_from(np.array([sizes[header] for header in counted]), by_readout)
            sizes = dict(zip(counted, found.tolist(), strict=True))
        return body, sizes

    def _with_sizes(
        self, time: str, columns: dict[str, Column], sizes: dict[str, float]
    ) -> Tally | None:
        lots = [header for header, size in sizes.items() if size > 0]
        sums = np.nansum([columns[header].numbers() for header in lots], axis=0)
        totals = [h for h in lots if len(lots) > 2 and _is_total(columns[h], sums / 2)]
        if not (lots := [header for header in lots if header not in totals]):
            return None
        counts = stacked(lots[0], [columns[each] for each in lots])
        self.check_blanks(counts)
        on_test = counts.holding(np.repeat([sizes[each] for each in lots], len(columns[time])))
        kept = np.flatnonzero(~counts.missing())
        pair = counts.take(kept).named(listed(lots)), on_test.take(kept).named("units on test")
        rest = without(columns, [time, *lots, *totals])
        return self._tally(columns[time], lots, counts, pair, rest)

    def _tally(
        self,
        time: Column,
        lots: list[str],
        counts: Column,
        pair: tuple[Column, Column],
        rest: dict[str, Column],
    ) -> Tally:
        kept, height = np.flatnonzero(~counts.missing()), len(time)
        others = {header: each.take(kept % height) for header, each in rest.items()}
        if len(lots) > 1:
            level = levels_of(lots, self.cells, self.options, counts.rows).take(kept)
            others = {level.header: level} | others
        roles = {"time": time.header, "failures": listed(lots)}
        # A time that repeats within a column shows that other columns tell lots apart too.
        is_one_lot = (
            len(lots) > 1
            and len(time.levels()[0]) == height
            and not evidence.set_points(rest.values())
        )
        series = kept // height if is_one_lot else None
        found = Tally(time.take(kept % height), None, *pair, None, others, roles, series)
        conditions = evidence.series_of(evidence.set_points(others.values()), len(kept))
        return tally.as_failures(
            found, conditions if series is None else series, lots[0], self.options
        )


def _is_total(column: Column, sums: np.ndarray) -> bool:
    """Whether a column only adds up each row's counts, or repeats the size of its lot."""
    is_labelled = naming.has_phrase(column.header, "total")
    is_sum = is_labelled and np.array_equal(np.nan_to_num(column.numbers()), sums)
    return is_sum or (is_labelled and naming.has_name_of(column.header, "on_test"))

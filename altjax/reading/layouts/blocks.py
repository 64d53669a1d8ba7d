"""The same columns several times, side by side."""

import re
from dataclasses import replace
from functools import cached_property

import numpy as np

from altjax.data import headers
from altjax.reading import evidence, naming
from altjax.reading.cells import stacked, without
from altjax.reading.layout import Layout, Table, arranged
from altjax.reading.levels import levels_of
from altjax.reading.options import Question, Reading

# A number or a capital letter at the end of a header, or before its unit.
_MARK = re.compile(r"(?:[ _.#]*(\d+)|[ _]([A-Z]))(?=\s*[(\[].*|$)")
_STACK = Reading("each set of columns holds other units", {}, {"layout": "blocks"})


def _stem(header: str) -> str:
    header = naming.REPEAT.sub("", header)
    found = _MARK.search(header)
    is_unit = found and found[2] and headers.split(header).quantity
    return header if not found or is_unit else _MARK.sub("", header, count=1)


def _mark(header: str) -> str:
    found = _MARK.search(naming.REPEAT.sub("", header))
    return found[1] or found[2] if found and _stem(header) != header else ""


class Blocks(Layout):
    names, roles, rank = ("blocks",), naming.ROLES, 30
    needs = "the same headers two or more times"

    @cached_property
    def _sets(self) -> dict[str, list[str]]:
        """By stem, the headers that stand once in each block."""
        alike: dict[str, list[str]] = {}
        for header in self.cells.columns:
            alike.setdefault(headers.key(_stem(header)), []).append(header)
        most = max(map(len, alike.values()))
        return {
            _stem(each[0]): each for each in alike.values() if len(each) == most > 1 and each[0]
        }

    def fits(self) -> bool:
        sets, columns = self._sets, self.cells.columns
        if self.is_chosen or not sets:
            return bool(sets)
        repeated = [header for each in sets.values() for header in each]
        rest, named = without(columns, repeated), {*self.options.columns.values()}
        are_twins = all(naming.REPEAT.search(header) for header in repeated)
        has_times = any(naming.names_a_time(stem) or stem in named for stem in sets)
        marks = [*map(_mark, next(iter(sets.values())))]
        are_counted = are_twins or all(
            x in ("", str(at), str(at + 1)) for at, x in enumerate(marks)
        )
        is_explained = all(evidence.is_descriptor(c) or not c.is_numeric for c in rest.values())
        is_whole = are_counted and is_explained and len(sets) > 1
        if named & {*repeated} - {*sets} or any(map(naming.names_a_time, rest)):
            return False
        if not (has_times or is_whole) or not (are_twins or len(sets) > 1):
            return False
        if len(sets) == 1 or any(map(evidence.is_identity, rest.values())):
            first = next(iter(sets.values()))
            doubt = f"The times could be in all of {', '.join(map(repr, first))}."
            raise Question(doubt, _STACK)
        return True

    def _titles(self) -> list[str]:
        """The text above each block, such as `85 C`, if each has its own."""
        blocks = zip(*self._sets.values(), strict=True)
        found = [{self.cells.titles.get(header) for header in each} - {None} for each in blocks]
        titles = [str(each.pop()) for each in found if len(each) == 1]
        return titles if len(set(titles)) == len(found) else []

    def table(self) -> Table:
        sets, height = self._sets, len(self.cells)
        columns = {s: stacked(s, [self.cells.columns[h] for h in each]) for s, each in sets.items()}
        first = next(iter(sets.values()))
        # A short block may still have its stress, or its serial numbers, filled in.
        own = [each for each in columns.values() if not evidence.is_descriptor(each)]
        is_filled = np.any([~each.missing() for each in own or columns.values()], axis=0)
        # An empty time inside a block is kept for its error, unless its whole row there is empty.
        is_inside = np.logical_or.accumulate(is_filled.reshape(-1, height)[:, ::-1], axis=1)[
            :, ::-1
        ]
        is_begun = np.any([~each.missing() for each in columns.values()], axis=0)
        kept = np.flatnonzero(is_inside.ravel() & is_begun)
        marks = self._titles() or [*map(_mark, first)]
        if all(marks) and marks != [str(each + 1) for each in range(len(marks))]:
            level = levels_of(marks, self.cells, self.options, next(iter(columns.values())).rows)
            columns[level.header] = level
        elif not any(map(evidence.is_condition, columns.values())):
            block = next(iter(columns.values())).holding(np.arange(len(first)).repeat(height) + 1)
            columns["Column group"] = block.named("Column group")
        rest = without(self.cells.columns, [header for each in sets.values() for header in each])
        columns = {header: each.only(kept) for header, each in columns.items()}
        columns |= {header: each.take(kept % height) for header, each in rest.items()}
        self.cells.notes.append(
            f"Layout 'blocks': the {len(first)} sets of {', '.join(map(repr, sets))} are stacked."
        )
        return arranged(self.cells.holding(columns), replace(self.options, layout=None))

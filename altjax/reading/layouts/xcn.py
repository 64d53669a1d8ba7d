"""The x, c, n tables of SurPyval and `reliability`, in which 0 is a failure and 1 a survivor."""

import re
from functools import cached_property

from altjax.data import vocabulary
from altjax.data.column import Column, as_label
from altjax.display.text import Caveat
from altjax.reading.cells import without
from altjax.reading.layout import Layout, Table
from altjax.reading.status import code_key

_PAIR = re.compile(r"[\[(] *([^\s,]+)[\s,]+([^\s,]+) *[\])]")
_ROLES = {"x": "time", "xl": "lower", "xr": "upper", "c": "event", "n": "count"}
_ROLES |= {"tl": "entry", "tr": "right_truncation"}


class Xcn(Layout):
    names, roles, rank = ("xcn",), (), 20
    needs = "a column x, or the columns xl and xr"

    @cached_property
    def _found(self) -> dict[str, Column]:
        return {
            h.lower(): each for h, each in self.cells.free.items() if h.lower() in vocabulary.XCN
        }

    def fits(self) -> bool:
        names = self._found.keys()
        has_x = "x" in names and (self.is_chosen or bool(names & {"c", "n", "tl", "tr"}))
        return (self.is_chosen or not self.has_times) and (has_x or names >= {"xl", "xr"})

    def table(self) -> Table:
        found = without(self._found, ("xl", "xr") if "x" in self._found else ())
        given = {_ROLES[name]: column for name, column in found.items()}
        roles = {role: column.header for role, column in given.items()}
        if "x" in found and any(map(_PAIR.fullmatch, found["x"].texts)):
            pairs = [_PAIR.fullmatch(as_label(cell)) or [cell] * 3 for cell in found["x"].raw()]
            given["lower"] = given.pop("time").holding([pair[1] for pair in pairs])
            given["upper"] = found["x"].holding([pair[2] for pair in pairs])
        for role in given.keys() & {"lower", "entry"}:
            cells = [0.0 if as_label(c).lower() == "-inf" else c for c in given[role].raw()]
            given[role] = given[role].holding(cells)
        if "c" in found and not self.options.codes:
            words = [vocabulary.XCN_CODES.get(code_key(cell), cell) for cell in found["c"].raw()]
            given["event"] = found["c"].holding(words)
        note = "Layout 'xcn': x is the time and n the count. In c, 0 is a failure and 1 a survivor."
        self.cells.notes.append(note if self.is_chosen or self.options.codes else Caveat(note))
        return Table(given, without(self.cells.columns, roles.values()), roles)

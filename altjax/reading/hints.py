"""Try each reading of a table before it is suggested, and say what it would give."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from altjax.display.text import number
from altjax.errors import Advice, AltjaxWarning, InputError
from altjax.reading import evidence
from altjax.reading.attempt import Attempt, attempt
from altjax.reading.cells import Cells, rows_in_words
from altjax.reading.options import Blank, Doubt, Options, Question, Reading

# In a terminal each reading gets a line of its own.
_GIVE, _OR = Advice(" To settle this, give ", "\nGive "), Advice(" Or give ", "\nOr give ")
_MOST_TRIALS, _MOST_STEPS, _MOST_LISTED = 60, 4, 6


class _Tried(NamedTuple):
    reading: Reading
    result: Attempt

    @property
    def implied(self) -> str:
        data = self.result.data
        units, failed = data.count.sum(), data.count[np.isfinite(data.upper)].sum()
        totals = f"{units:,.0f} units, {failed:,.0f} failed"
        if any(isinstance(each, Blank) for each in self.reading.settings.values()):
            return totals
        return f"{totals}, and the longest time seen working is {number(data.lower.max())}"

    @property
    def lives(self) -> bytes:
        """A value that two readings share only if they give the same units."""
        data = self.result.data
        rows = np.stack([data.lower, data.upper, data.entry, data.right_truncation], axis=1)
        distinct, places = np.unique(rows, axis=0, return_inverse=True)
        return distinct.tobytes() + np.bincount(places.ravel(), data.count).tobytes()


@dataclass
class Trials:
    """The trials of other readings of some `cells`, besides the `options` that the user gave."""

    cells: Cells
    profiles: object
    options: Options
    _made: int = 0
    _faults: list[str] = field(default_factory=list)

    def asked(self, error: InputError) -> InputError:
        """The error for a table that could not be read, with the readings that would work."""
        if skipping := self._without_remarks(error):
            return skipping
        if not isinstance(error, Question):
            return error
        if not (fitting := self._fitting(error.readings)):
            tried = (
                f" No reading that was tried fits the table. {self._faults[0]}"
                if self._faults
                else ""
            )
            return InputError(f"{error}{tried}")
        text, advice = _listed(fitting)
        return InputError(f"{error}{_GIVE}{text}", *advice, _GIVE, _OR)

    def warning(self, doubt: Doubt, result: Attempt) -> AltjaxWarning:
        """The warning for a doubt about the `result`, with the readings that would change it."""
        fitting, now = self._fitting(doubt.readings), _Tried(Reading(""), result)
        text, advice = _listed([each for each in fitting if each.lives != now.lives])
        text = f"{doubt.text}{_GIVE}{text}" if text else doubt.text
        if doubt.dismissal is not None:
            advice.append(doubt.dismissal.advice)
            text += f" If {doubt.dismissal.words}, give {advice[-1]}."
        return AltjaxWarning(text, *advice, _GIVE, _OR)

    def _fitting(self, readings: Sequence[Reading]) -> list[_Tried]:
        """The readings that work and differ, those that leave the least in doubt first."""
        self._made = 0
        found = [tried for each in readings for tried in self._completed(each, _MOST_STEPS)]
        found = [each for each in found if self._has_the_total(each.result)] or found
        distinct: dict[bytes, _Tried] = {}
        for each in sorted(found, key=lambda tried: bool(tried.result.doubts)):
            distinct.setdefault(each.lives, each)
        return [*distinct.values()][:_MOST_LISTED]

    def _has_the_total(self, result: Attempt) -> bool:
        """Whether a reading gives the number of failures that the table's own total states."""
        stated = self.cells.totals.get(result.table.roles.get("failures", ""))
        return stated == result.data.count[np.isfinite(result.data.upper)].sum()

    def _completed(self, reading: Reading, steps: int) -> Iterator[_Tried]:
        """The reading, with each answer to the questions and doubts that it leads to."""
        self._made += 1
        if self._made > _MOST_TRIALS or not steps:
            return
        try:
            result = attempt(self.cells, self.profiles, reading.applied_to(self.options))
        except Question as question:
            self._faults += [] if question.readings else [str(question)]
            for each in question.readings:
                yield from self._completed(reading.then(each), steps - 1)
            return
        except InputError as error:
            self._faults += [] if error.advice else [str(error)]
            return
        doubts = [each for each in result.doubts if each not in self.cells.doubts]
        is_grave = any(each.is_grave for each in doubts)
        open_ones = sorted((each for each in doubts if each.readings), key=lambda x: not x.is_grave)
        first = next(iter(open_ones), None)
        for each in first.readings if first else ():
            yield from self._completed(reading.then(each), steps - 1)
        if is_grave:
            self._faults += [each.text for each in doubts if each.is_grave]
        else:
            yield _Tried(reading, result._replace(doubts=doubts))

    def _without_remarks(self, error: InputError) -> InputError | None:
        """Suggest leaving out rows that have one cell of text, if the rest can then be read."""
        columns = [*self.cells.columns.values()]
        rows = columns[0].rows
        if len(columns) < 2 or not rows.source:
            return None
        is_remark = np.sum([~each.missing() for each in columns], axis=0) == 1
        for column in columns:
            is_name = evidence.is_descriptor(column) or not column.is_numeric
            is_remark &= column.missing() | (np.isnan(column.numbers()) & (not is_name))
            # A mistyped time has digits and few letters.
            is_remark[is_remark] = [
                not cell or sum(map(str.isalpha, str(cell))) > 3
                for cell in column.labels()[is_remark]
            ]
        if not is_remark.any() or is_remark.all():
            return None
        try:
            found = _Tried(
                Reading(""), attempt(self.cells.only(~is_remark), self.profiles, self.options)
            )
        except InputError:
            return None
        labels = np.asarray(rows.labels)[is_remark].tolist()
        skip = Advice(f"skip_rows={labels}", f"--skip-rows {','.join(map(str, labels))}")
        words = f"the text in {rows_in_words(labels)} is a remark"
        return InputError(f"{error}{_GIVE}{skip} if {words}: {found.implied}.", skip, _GIVE)


def _listed(fitting: Sequence[_Tried]) -> tuple[str, list[Advice]]:
    lines = (f"{each.reading.advice} if {each.reading.words}: {each.implied}." for each in fitting)
    return _OR.python.join(lines), [each.reading.advice for each in fitting]

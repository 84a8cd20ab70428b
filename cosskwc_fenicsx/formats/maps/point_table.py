"""A table of points or orientations, whose line of titles is known by the names in it."""

import re
from itertools import takewhile

import numpy as np

from cosskwc_fenicsx.formats.maps.column_names import ANGLES, UNIT_WORD, are_titles, meaning
from cosskwc_fenicsx.formats.table.table import Table
from cosskwc_fenicsx.formats.table.titles import fitted, joined, readings

# A line such as "# Column 4-5: x, y (microns)", as OIM and MOOSE write.
_DESCRIPTION = re.compile(r"\W*col(?:umns?|\.)? ?(\d{1,3})(?: ?- ?(\d{1,3}))?\s*:(.*)", re.I)


class PointTable(Table):
    """`titles` may be of any number, and are none if no line names columns.

    The user has `named` so many columns.
    """

    def __init__(self, name: str, lines: list[str], least_numbers: int, named: int = 0) -> None:
        self._named = named
        super().__init__(name, lines, least_numbers)
        self.notes = [
            line
            for number, line in enumerate(self.header)
            if number != self._titled and not _DESCRIPTION.match(line)
        ]

    def leading_numbers(self, after_name: bool = False) -> np.ndarray:
        """The columns up to the first that holds text, `after_name` if a row may begin with one."""
        are_values = list(map(self.syntax.is_value, self._sample[0]))
        count = next((n for n in range(3, self.width) if not are_values[n]), self.width)
        columns = [n for n in range(count) if self.are_filled[n]]
        start = int(after_name and len(columns) > 3 and not are_values[columns[0]])
        return self.read(columns[start:], {})[0]

    def _names_in(self, line: str) -> list[str]:
        found = () if _DESCRIPTION.match(line) else readings(line, self.syntax)
        return next(filter(are_titles, found), [])

    def _are_titles(self, line: str) -> bool:
        return bool(self._names_in(line))

    def _lay_out(self, first: int, surveyed: list[str]) -> None:
        super()._lay_out(first, surveyed)
        head, cells = self._lines[:first], self.syntax.cells(self._lines[first])
        self._titled = next((n for n in range(first)[::-1] if self._names_in(head[n])), None)
        names = _described(head)
        self.is_described = bool(names)
        if not names and self._titled is not None:
            names = self._names_in(head[self._titled])
        self._names = names
        if self.syntax.separator == "\t" and len(names) > self.width and all(names):
            self.width = len(names)  # the rows lack their last cells
        elif self.syntax.separator is None:
            is_unnamed = len(names) == len(cells) + 1 and meaning(names[-1]) == "phase_name"
            is_named = 0 < len(names) <= len(cells) and not self.syntax.is_value(
                cells[len(names) - 1]
            )
            if is_unnamed or is_named:
                self.width, self._ends_in_text = len(names), True
            elif self._ends_in_text:
                self.width = len(cells) if names else max(self.width, min(self._named, len(cells)))
        # An unindexed point may end after its position.
        axes = len([*takewhile(lambda title: meaning(title) in ("x", "y", "z"), names)])
        self._shortest = axes if axes > 1 and set(ANGLES) <= {*map(meaning, names)} else None

    def _cells(self, line: str) -> list[str]:
        cells = super()._cells(line)
        return cells + [""] * (self.width - len(cells)) if len(cells) == self._shortest else cells

    def _titles(self, usual_width: int) -> list[str]:
        if self.is_described:
            return (self._names + [""] * self.width)[: self.width]
        if self._titled is None:
            return []
        line, *below = self.header[self._titled :] or [""]
        titles = fitted(line, self.syntax, self.are_filled)
        if titles is None or not are_titles(titles):
            return self._names
        units = fitted(below[0], self.syntax, self.are_filled) if below else None
        found = [UNIT_WORD.fullmatch(unit.strip("()[] ")) for unit in units or [""] * self.width]
        return joined([titles, [unit[0] if unit else "" for unit in found]])


def _described(head: list[str]) -> list[str]:
    """Titles from lines that describe the columns by number. Empty unless they name the angles."""
    titles: dict[int, str] = {}
    taken: set[str] = set()
    for match in filter(None, map(_DESCRIPTION.match, head)):
        places, text = range(int(match[1]) - 1, int(match[2] or match[1])), match[3][:500]
        unit = UNIT_WORD.search(text)
        names = _described_names(text, len(places))
        for place, name in zip(places, names + [""] * len(places), strict=False):
            # The first of two stands, such as the angles in degrees and in radians.
            titles[place] = "" if name in taken else name + (f" ({unit[0]})" if unit else "")
            taken.add(name)
    return [titles.get(n, "") for n in range(max(titles) + 1)] if taken >= set(ANGLES) else []


def _described_names(text: str, count: int) -> list[str]:
    if count == 1 and (name := meaning(text := text.partition("(")[0])):
        return [name]
    names = [name for word in re.findall(r"[^\W_]+", text) if (name := meaning(word))]
    if count == len(ANGLES) and len(names) < count and re.search("euler|bunge", text, re.I):
        return list(ANGLES)
    return names[:count] if len(names) >= count else []

"""A table as people, spreadsheets and machines save one: a header, titles and rows."""

import re
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from itertools import batched, chain, islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cosskwc_fenicsx.formats.table.cells import LONGEST_LINE, MISSING, Syntax, plain, plain_values
from cosskwc_fenicsx.formats.table.titles import stacked_titles
from cosskwc_fenicsx.formats.text import read_text
from cosskwc_fenicsx.runtime.errors import InputError

_MAX_BYTES = 200 * 2**20
_SURVEYED_LINES = 400
_MOST_NUMERIC_HEADER_LINES = 3
_BLOCK = 5000
_LETTER = r"[^\W\d_]"
_WORD = re.compile(f"{_LETTER}{{2}}")
_WORKBOOKS = (".xlsx", ".xlsm", ".xls", ".ods")


class NoRows(InputError):
    """No line has enough numbers."""


class Texts(NamedTuple):
    """A column of few distinct cells, in the order in which they first appear."""

    distinct: list[str]
    of_rows: np.ndarray


class Table:
    """Every method raises InputError. Rows are parted only as they are read, as a map has millions.

    A row has `least_numbers`, unless values are missing. A number may be followed by one of
    `units`, which is a pattern.
    """

    def __init__(
        self, name: str, lines: list[str], least_numbers: int = 2, units: str = "%"
    ) -> None:
        self.name, self._lines = name, list(map(plain, lines))
        self.warnings: list[str] = []
        filled = [line for line in self._lines if line.strip()]
        surveyed = filled[:: len(filled) // _SURVEYED_LINES + 1]
        self.syntax = Syntax.of(surveyed, least_numbers, units)
        if not (widths := self.syntax.widths(surveyed, least_numbers)):
            raise NoRows(f"{name}: no line has two numbers; expected columns of measurements")
        usual = widths.most_common(1)[0][0]
        first = self._first_longer_row(self._first_whole_row(usual, least_numbers), usual)
        self._lay_out(first, surveyed)
        self.start = self._start(first)
        self._end = self._after_last_row(first)
        rows = (self._cells(line[:LONGEST_LINE]) for line in [self._lines[first], *surveyed])
        self._sample = [row for row in rows if len(row) == self.width and self.syntax.is_row(row)]
        self.are_filled = [any(column) for column in zip(*self._sample, strict=True)]
        self.header = self._lines[: self.start]
        self.titles = self._titles(usual)  # empty where the file has none
        # pandas gives untitled columns the titles 0, 1, 2.
        cells = list(filter(None, self._cells(self._lines[0])))
        if self.syntax.separator == "," and cells == list(map(str, range(len(cells) or 1))):
            self.start = max(self.start, 1)
            self.warnings.append("line 1 is taken to number the columns")

    def read(
        self, numeric: Sequence[int], textual: Mapping[str, int], required: Sequence[int] = ()
    ) -> tuple[np.ndarray, dict[str, Texts]]:
        """These columns; others may hold anything. Missing values are NaN unless `required`."""
        blocks = []
        seen: dict[str, dict[str, int]] = {name: {} for name in textual}
        codes: dict[str, list[int]] = {name: [] for name in textual}
        marks = {column: self.decimal_mark(column) for column in numeric}
        for block in batched(self._rows(), _BLOCK):
            lines, rows = zip(*block, strict=True)
            columns = list(zip(*rows, strict=True))
            for name, column in textual.items():
                known = seen[name]
                codes[name] += [known.setdefault(cell, len(known)) for cell in columns[column]]
            values = [self._values(columns[n], lines, marks[n], n in required) for n in numeric]
            blocks.append(np.reshape(values, (len(numeric), len(lines))).T)
        if not blocks:
            raise InputError(f"{self.name}: no row follows the titles; the file is cut short")
        texts = {name: Texts(list(seen[name]), np.array(codes[name])) for name in textual}
        return np.concatenate(blocks), texts

    def numbers(self, column: int) -> np.ndarray:
        """With NaN where a value is missing."""
        return self.read([column], {})[0][:, 0]

    def cell_units(self, column: int) -> list[str]:
        """What follows the number in each row."""
        found = (self.syntax.number.fullmatch(cells[column]) for _, cells in self._rows())
        return [each and each[3] or "" for each in found]

    @cached_property
    def places(self) -> list[str]:
        """Of the rows, for messages."""
        return [f"line {line}" for line, _ in self._rows()]

    def decimal_mark(self, column: int) -> str | None:
        """The column's own, or else the table's. None if no number tells."""
        cells = chain.from_iterable(self._sample)
        own = [row[column] for row in self._sample]
        if mark := self.syntax.decimal_mark(own) or self.syntax.decimal_mark(cells):
            return mark
        return None if self.syntax.separator == ";" or any("," in cell for cell in own) else "."

    def titled(self, pattern: str, but_not: str = "$^") -> list[int]:
        """The columns whose titles match, in any case."""
        return [
            column
            for column, title in enumerate(self.titles)
            if re.search(pattern, title, re.I) and not re.search(but_not, title, re.I)
        ]

    def unit[T](self, column: int, units: Mapping[str, T]) -> T | None:
        """The value of the first pattern that stands as a word in the title."""
        for pattern, value in units.items():
            if re.search(rf"(?<!{_LETTER})(?:{pattern})(?!{_LETTER})", self.titles[column], re.I):
                return value
        return None

    def required_unit[T](self, column: int, units: Mapping[str, T], choices: str) -> T:
        if (unit := self.unit(column, units)) is None:
            cause = f"column {self.described([column])} has no unit; add {choices} to its title"
            raise InputError(f"{self.name}: {cause}")
        return unit

    def described(self, columns: Sequence[int]) -> str:
        return " and ".join(f'{n + 1} ("{self.titles[n][:40]}")' for n in columns)

    def _first_whole_row(self, width: int, least_numbers: int) -> int:
        """A machine's header has a few lines of numbers too, but titles follow them."""
        syntax, rows = self.syntax, []
        for number, line in enumerate(self._lines):
            cells = syntax.cells(line[:LONGEST_LINE])
            if syntax.is_row(cells, least_numbers):
                if syntax.width(cells) == width and not self._are_titles(line):
                    rows.append(number)
            elif rows and any(cells):
                rest = islice(filter(str.strip, self._lines[number:]), 4 * len(rows))
                if syntax.count_numbers(cells) or len(list(rest)) <= 3 * len(rows):
                    break
                later = map(syntax.cells, self._lines[number : number + _SURVEYED_LINES])
                are_rows = (
                    syntax.is_row(c, least_numbers) and syntax.width(c) == width for c in later
                )
                if (syntax.count_words(cells) > 1 or self._are_titles(line)) and any(are_rows):
                    rows = []
            if len(rows) > _MOST_NUMERIC_HEADER_LINES:
                break
        if not rows:
            raise NoRows(f"{self.name}: no row follows the titles; the file is cut short")
        return rows[0]

    def _first_longer_row(self, first: int, width: int) -> int:
        """Some columns may end early. A few longer lines are a header unless they have titles."""
        syntax, top = self.syntax, first
        for number in reversed(range(first)):
            cells = syntax.cells(line := self._lines[number][:LONGEST_LINE])
            is_longer = any(cells[width : syntax.width(cells)]) and syntax.count_numbers(cells[:1])
            if not (is_longer and syntax.is_row(cells)) or self._are_titles(line):
                if syntax.count_words(cells) >= width and not syntax.count_numbers(cells):
                    return top
                break
            top = number
        return top if first - top > _MOST_NUMERIC_HEADER_LINES else first

    def _are_titles(self, line: str) -> bool:
        """Whether a line that has numbers names the columns all the same."""
        return False

    def _lay_out(self, first: int, surveyed: list[str]) -> None:
        """Set the number of columns, and whether the last takes all the words that are left."""
        cells = self.syntax.cells(self._lines[first])
        values = self.syntax.width(cells)
        self._ends_in_text = values < len(cells)
        rows = (row for row in map(self.syntax.cells, surveyed) if self.syntax.width(row) == values)
        self.width = max(values + self._ends_in_text, min(map(len, rows), default=0))

    def _start(self, first: int) -> int:
        """Rows that lack values, or have a spoilt one, may come before the first whole row."""
        syntax, usual = self.syntax, self.syntax.count_words(self._cells(self._lines[first]))
        above = (n for n in reversed(range(first)) if any(self._cells(self._lines[n])))
        for number in above:
            cells = self._cells(self._lines[number])
            names = sum(cell[:1].isalpha() and not syntax.is_value(cell) for cell in cells) - usual
            if len(cells) != self.width or not syntax.count_numbers(cells) or names > 1:
                break
            # "Specimen,3" belongs to the header, unless titles stand above it.
            before = self._cells(self._lines[number - 1]) if number else []
            is_titled = syntax.count_words(before) == self.width
            if names == 1 and not (syntax.is_value(cells[0]) or is_titled):
                break
            if number + 1 < first and syntax.count_words(cells) > usual:
                break
            first = number
        return first

    def _after_last_row(self, first: int) -> int:
        """A last line with a number is a row that was cut short, and one without is a remark."""
        cells = self._cells(self._lines[first])
        lead = next(n for n, cell in enumerate(cells) if self.syntax.number.fullmatch(cell))
        for number in reversed(range(first + 1, len(self._lines))):
            cells = self.syntax.cells(self._lines[number][:LONGEST_LINE])
            if self.syntax.is_row(cells) or self.syntax.count_numbers(cells[lead : lead + 1]):
                return number + 1
        return first + 1

    def _titles(self, usual_width: int) -> list[str]:
        titles = stacked_titles(self.header, self.syntax, self.are_filled)
        longer = sum(any(row[usual_width:]) for row in self._sample)
        if not any(titles) and 0 < longer < len(self._sample) / 2:  # remarks need no title
            titles[:usual_width] = stacked_titles(
                self.header, self.syntax, self.are_filled[:usual_width]
            )
        columns = zip(titles, *self._sample, strict=True)
        return [
            title + " %" * any(cell.endswith("%") for cell in cells) for title, *cells in columns
        ]

    def _cells(self, line: str) -> list[str]:
        """Of the table's width, if they can be."""
        if len(cells := self.syntax.cells(line)) == self.width:
            return cells
        last = self.width - 1
        if self._ends_in_text and len(cells) >= last:
            return [*cells[:last], " ".join(cells[last:])]
        # Spreadsheets and pandas leave a missing value's cell empty, even between blanks.
        each = cells if self.syntax.separator or not cells else line.split(" ")
        is_whole = len(each) >= self.width or self.syntax.separator == "\t"
        if is_whole and not any(each[self.width :]) and (each is cells or self._is_tight):
            return (each + [""] * self.width)[: self.width]
        return cells

    @cached_property
    def _is_tight(self) -> bool:
        """Whether one blank parts the columns, so that two mean an empty cell."""
        lines = self._lines[:: len(self._lines) // _SURVEYED_LINES + 1]
        whole = [line for line in lines if self.syntax.count_numbers(line.split()) == self.width]
        return all(line.rstrip() == " ".join(line.split()) for line in whole)

    def _rows(self) -> Iterator[tuple[int, list[str]]]:
        """With the numbers of their lines."""
        # Some machines repeat their header, with another time, above each block of rows.
        heads = {re.sub(r"\d+", "", line) for line in self.header if _WORD.search(line)}
        for number, line in enumerate(self._lines[self.start : self._end], self.start + 1):
            if not any(cells := self._cells(line)):
                continue
            is_head = heads and _WORD.search(line) and re.sub(r"\d+", "", line) in heads
            if is_head and not self.syntax.is_row(cells):
                continue
            if len(cells) != self.width:
                raise InputError(
                    f"{self.name}, line {number}: expected {self.width} columns, not {len(cells)}"
                    + "; the file is cut short" * (number == self._end and len(cells) < self.width)
                )
            yield number, cells

    def _values(
        self, cells: Sequence[str], lines: Sequence[int], mark: str | None, is_required: bool
    ) -> np.ndarray:
        if (values := plain_values(cells, mark)) is not None:
            return values
        missing = {""} if is_required else MISSING
        cells = ["nan" if cell.lower() in missing else cell for cell in cells]
        if (values := plain_values(cells, mark)) is not None:
            return values
        values = np.full(len(cells), np.nan)
        for row, cell in enumerate(cells):
            try:
                if cell != "nan":
                    values[row] = self.syntax.value(cell, mark)
            except ValueError as error:
                raise InputError(f'{self.name}, line {lines[row]}: "{cell[:40]}" {error}') from None
        return values


def read_table(path: Path, units: str = "%") -> Table:
    if path.suffix.lower() in _WORKBOOKS:
        raise InputError(f"{path}: this is a workbook; save its sheet as CSV")
    return Table(str(path), read_text(path, _MAX_BYTES).split("\n"), units=units)


def table_of(columns: Mapping[str, Any], name: str) -> Table:
    """From arrays by their titles."""
    try:
        rows = np.column_stack([np.asarray(columns[title], float) for title in columns])
    except (TypeError, ValueError):
        rows = np.empty((0, 0))
    if not rows.size or rows.shape[1] != len(list(columns)):
        raise InputError(f"{name}: expected a file, or equally long lists of numbers by title")
    table = Table(name, ["\t".join(f"{value:.17e}" for value in row) for row in rows])
    table.titles = [plain(str(title)) for title in columns]
    table.places = [place.replace("line", "row") for place in table.places]
    return table

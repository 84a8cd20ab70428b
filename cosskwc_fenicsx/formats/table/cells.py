"""How the lines of a table part into cells, and how a cell spells a number."""

import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress

import numpy as np

MISSING = frozenset(("", "-", "--", "na", "n/a", "#n/a", "<na>", "nan", "none", "null"))
UNINDEXED = frozenset(("notindexed", "not indexed", "unindexed", "zero solutions"))
LONGEST_LINE = 10_000
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?])")  # a spreadsheet's #DIV/0! is none
_DIGITS = r"([-+]?[.,]?\d(?:[\d.,']| \d{3}(?!\d))*)([ed][-+]?\d+)?"
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 may be a thousand or about one
_SEVERAL_NUMBERS = re.compile(r"[-+\d.,e]+(\s+[-+\d.,e]+)+", re.I)
_SEPARATORS = (";", "\t", "|", ",", None)
_SIGNS = str.maketrans("−μΜ’", "-uu'", "\u200b\ufeff")


class Syntax:
    """`separator` is None for blanks. `units` is a pattern of what may follow a number."""

    def __init__(self, separator: str | None, units: str = "%") -> None:
        self.separator = separator
        self.number = re.compile(rf"{_DIGITS} ?({units})?", re.I)
        self._word = re.compile(rf'"[^"]*"|\S+(?:\s+(?:[(\[][^)\]]*[)\]]|(?:{units})(?!\S)))?')
        self._is_joined = re.compile(rf'["(\[]|{units}').search

    @classmethod
    def of(cls, lines: Sequence[str], least_numbers: int, units: str) -> "Syntax":
        """With the first separator that parts most of these lines into like rows."""
        choices = [cls(separator, units) for separator in _SEPARATORS]
        counts = [max(each.widths(lines, least_numbers).values(), default=0) for each in choices]
        return next(c for c, n in zip(choices, counts, strict=True) if n >= 0.8 * max(counts))

    def cells(self, line: str) -> list[str]:
        """None for a comment."""
        if "#" in line or line[:1] == "%":
            line = "" if line[:1] == "%" else without_comment(line)
        return self.parts(line)

    def parts(self, line: str) -> list[str]:
        if self.separator is None:
            if not self._is_joined(line):
                return line.split()
            return [word.strip('"') for word in self._word.findall(line[:LONGEST_LINE])]
        if '"' in line:
            rows = csv.reader(
                [line[:LONGEST_LINE]], delimiter=self.separator, skipinitialspace=True
            )
            return [cell.strip() for cell in next(rows)]
        return [cell.strip() for cell in line.split(self.separator)]

    def widths(self, lines: Iterable[str], least_numbers: int) -> Counter[int]:
        """How many rows have each width."""
        rows = (self.cells(line[:LONGEST_LINE]) for line in lines)
        return Counter(self.width(cells) for cells in rows if self.is_row(cells, least_numbers))

    def width(self, cells: Sequence[str]) -> int:
        """Between blanks last words such as "Iron (Alpha)" do not count."""
        if self.separator:
            return len(cells)
        return max((n + 1 for n, cell in enumerate(cells) if self.is_value(cell)), default=0)

    def is_row(self, cells: Sequence[str], least_numbers: int = 2) -> bool:
        numbers, words = self.count_numbers(cells), self.count_words(cells)
        # Between commas, "0,1 200,5" would pass for three numbers.
        is_split_wrongly = any(
            _SEVERAL_NUMBERS.fullmatch(cell)
            and (self.separator == "," or not self.number.fullmatch(cell))
            for cell in cells
        )
        # One number may be spoilt, which is reported and must not hide the row.
        is_enough = numbers >= least_numbers or 2 <= numbers == least_numbers - 1 and words > 0
        return is_enough and numbers >= words and not is_split_wrongly

    def is_value(self, cell: str) -> bool:
        text = cell.lower()
        return bool(self.number.fullmatch(cell)) or text in MISSING or text in UNINDEXED

    def count_numbers(self, cells: Iterable[str]) -> int:
        return sum(self.number.fullmatch(cell) is not None for cell in cells)

    def count_words(self, cells: Iterable[str]) -> int:
        return sum(not self.is_value(cell) for cell in cells)

    def decimal_mark(self, cells: Iterable[str]) -> str | None:
        """None if no number tells."""
        votes = Counter[str]()
        for found in filter(None, map(self.number.fullmatch, cells)):
            marks = re.findall("[.,]", found[1])
            if marks and marks.count(marks[-1]) == 1 and not _GROUPED.fullmatch(found[1]):
                votes[marks[-1]] += 1
        return votes.most_common(1)[0][0] if votes else None

    def value(self, cell: str, decimal_mark: str | None) -> float:
        """Without its unit. Raises ValueError with what is wrong with it."""
        if not (found := self.number.fullmatch(cell)):
            raise ValueError("is not a number")
        digits = found[1]
        if decimal_mark is None and _GROUPED.fullmatch(digits):
            raise ValueError(
                "may have a decimal mark or a thousands separator; give it a fourth decimal"
            )
        mark = decimal_mark or ("," if digits.count(".") > 1 else ".")
        whole, _, decimals = digits.partition(mark)
        is_whole = re.fullmatch(r"[-+]?(\d*|[1-9]\d{0,2}([.,' ]\d{3})+)", whole)
        if not is_whole or re.search(r"\D", decimals):
            raise ValueError(f'is not a number with the decimal mark "{mark}" of the other rows')
        exponent = f"e{found[2][1:]}" if found[2] else ""
        value = float(f"{re.sub(r"[.,' ]", '', whole)}.{decimals}{exponent}")
        if not np.isfinite(value):
            raise ValueError("is too large")
        return value


def plain_values(cells: Sequence[str], decimal_mark: str | None) -> np.ndarray | None:
    """All at once, if each is a bare and finite number."""
    text = "\n".join(cells)
    if decimal_mark and "_" not in text and {".": ",", ",": "."}[decimal_mark] not in text:
        with suppress(ValueError):
            values = np.array(text.replace(",", ".").split("\n"), dtype=float)
            return None if np.isinf(values).any() else values
    return None


def without_comment(line: str) -> str:
    return _COMMENT.split(line, 1)[0] if "#" in line else line


def plain(line: str) -> str:
    """With one spelling of each sign, blank and prefix."""
    if line.isascii():
        return line
    line = unicodedata.normalize("NFKC", line.replace("º", "°")).translate(_SIGNS)
    return re.sub(r"–(?![^\W\d])", "-", line)

"""The titles of a table's columns, from the lines above its rows."""

import re
from collections.abc import Iterator, Sequence

from cosskwc_fenicsx.formats.table.cells import LONGEST_LINE, Syntax

_MOST_LINES = 3  # a name, a qualifier and a unit
_TWO_WORDS = r"(?i:euler \d|(?:vol(?:ume|\.)?|area|weight) (?:frac\w*\.?|%))"  # that are one title
_TITLE = re.compile(rf'"[^"]*"|(?:{_TWO_WORDS}|[^\s(\[]+)(?:\s*[(\[][^)\]]*[)\]])?')


def readings(line: str, syntax: Syntax) -> Iterator[list[str]]:
    """The ways to part a line of titles, the likeliest first. It may not be parted as the rows."""
    line = line[:LONGEST_LINE]
    bare = re.sub(r"^\s*(#+|%+(?= *[^\W\d]))", "", line)
    marks = [mark for mark in (syntax.separator, "\t", ";", ",") if mark and mark in bare]
    for mark in marks:
        yield (syntax if mark == syntax.separator else Syntax(mark)).parts(bare)
    if not (marks and syntax.separator):
        yield [title.strip('"') for title in _TITLE.findall(bare)]
        yield syntax.parts(bare)
        yield re.split(r"\s{2,}", bare.strip())
        yield syntax.parts(line)


def fitted(line: str, syntax: Syntax, are_filled: Sequence[bool]) -> list[str] | None:
    """A title for each column, if the line has so many."""
    width = len(are_filled)
    for cells in readings(line, syntax):
        # Tabs may be doubled to align the columns, and a line may end in its separator.
        if (
            len(words := [cell for cell in cells if cell]) == sum(are_filled)
            and len(cells) != width
        ):
            return [words.pop(0) if is_filled else "" for is_filled in are_filled]
        if len(cells) >= width and not any(cells[width:]):
            return cells[:width]
    return None


def stacked_titles(head: Sequence[str], syntax: Syntax, are_filled: Sequence[bool]) -> list[str]:
    """The last lines that have a cell for each column, joined. Empty strings if there is none."""
    stack: list[list[str]] = []
    for line in reversed(head):
        if not (text := set(line) - set('#;,|" \t')):
            if stack:
                break
            continue
        if text <= set("-=_:"):
            continue
        if (cells := fitted(line, syntax, are_filled)) is None:
            break
        # Above the first line of titles, one with a lone cell is a heading.
        if stack and (sum(map(bool, cells)) < 2 or syntax.count_numbers(cells[1:])):
            break
        stack.insert(0, cells)
        names = [title for title in joined(stack) if re.search(r"[^\W\d]{4}", title)]
        if len(names) >= 2 or len(stack) == _MOST_LINES:
            break
    return joined(stack) or [""] * len(are_filled)


def joined(stack: Sequence[Sequence[str]]) -> list[str]:
    """The last line of several holds units, which go in brackets."""
    titles = []
    for *names, last in zip(*stack, strict=True):
        is_bare_unit = any(names) and last and not re.search(r"[(\[]", last)
        titles.append(" ".join(filter(None, [*names, f"({last})" if is_bare_unit else last])))
    return titles

"""Tables whose first rows are the longest, as when a column ends early."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from cosskwc_fenicsx import InputError
from cosskwc_fenicsx.formats.table.table import Table

ROWS = [f"{n} {30 * n}" for n in range(40)]


def table(titles, ends, separator):
    rows = [f"{row} {end}" for row, end in zip(ROWS, ends, strict=False)] + ROWS[len(ends) :]
    return Table("test.txt", [line.replace(" ", separator) for line in [*titles, *rows]])


@pytest.mark.parametrize("count", [1, 12])
def test_a_column_may_end_early_between_tabs(count):
    read = table(["time stress diameter"], ["10"] * count, "\t")
    assert read.titles == ["time", "stress", "diameter"]
    assert_array_equal(read.numbers(1), 30 * np.arange(40))
    assert_array_equal(read.numbers(2), [10] * count + [np.nan] * (40 - count))


def test_many_longer_rows_are_no_header_even_without_titles():
    assert_array_equal(table([], ["10"] * 12, "\t").numbers(0), np.arange(40))


@pytest.mark.parametrize("separator", ["\t", " "])
def test_a_remark_beside_the_first_row_needs_no_title(separator):
    read = table(["time stress"], ["start"], separator)
    assert read.titles[:2] == ["time", "stress"]
    assert_array_equal(read.numbers(0), np.arange(40))


@pytest.mark.parametrize("separator", [",", ";", " "])
def test_elsewhere_the_first_short_row_is_named(separator):
    with pytest.raises(InputError, match="test.txt, line 3: expected 3 columns, not 2"):
        table(["time stress diameter"], ["10"], separator).numbers(0)


def test_titles_are_not_shifted_onto_row_numbers():
    assert not any(table(["stress phase"], ["iron"] * 40, " ").titles)

import csv
import io

import pytest

from cobatt.writing.spreadsheet import write_csv


def cells(*row):
    return list(csv.reader(io.StringIO(write_csv(["header"], [row]), newline="")))[1]


@pytest.mark.parametrize("text", ["=1+1", "+1", "-2+3", "@SUM(A1)", "  =1", "\r=1"])
def test_text_that_looks_like_a_formula_stays_text(text):
    assert cells(text) == ["'" + text]


def test_a_formula_after_another_locales_separator_stays_text():
    assert cells("a;=1+1", "\t=2") == ["a;'=1+1", "\t'=2"]


def test_numbers_and_plain_text_are_untouched_and_unknowns_are_empty():
    assert cells(-1.5, 'Oak, "the big one"', None, float("nan")) == ["-1.5", 'Oak, "the big one"', "", ""]

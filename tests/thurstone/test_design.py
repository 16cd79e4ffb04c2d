import datetime

import numpy as np
import polars as pl
import pytest

import raysamplers as rs
from raysamplers.data.design import design_matrix

DATA = rs.Rankings.from_orders([list("abcd")])


def design(**columns):
    return design_matrix(DATA.with_covariates(pl.DataFrame({"item": list("dcba"), **columns})))


def test_no_covariates_give_no_columns():
    matrix, names, notes = design_matrix(DATA)
    assert (matrix.shape, names, notes) == ((4, 0), [], [])


@pytest.mark.parametrize(
    "values",
    [
        [6, 3, 2, 1],
        ["6", " 3", "2.0", "1"],
        [6e300, 3e300, 2e300, 1e300],
        [datetime.date(2020, 1, day) for day in (6, 3, 2, 1)],
    ],
)
def test_numbers_are_matched_by_label_and_standardised(values):
    expected = np.array([1, 2, 3, 6])
    np.testing.assert_allclose(design(x=values)[0][:, 0], (expected - 3) / expected.std(ddof=1), atol=1e-12)


def test_text_becomes_indicators_against_its_commonest_value():
    matrix, names, notes = design(kind=["z", "y", "x", "y"])
    assert names == ["kind=x", "kind=z"]
    assert (matrix > 0).T.tolist() == [[False, True, False, False], [False, False, False, True]]
    assert "compared with 'y'" in notes[0]


@pytest.mark.parametrize("values", [[1, 1, 1, 1], [None] * 4, ["p", "q", "r", "s"]])
def test_useless_columns_are_left_out_with_a_note(values):
    _, names, notes = design(useless=values, x=[True, False, True, True])
    assert names == ["x"]
    assert "'useless'" in notes[0]


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ([1.0, None, 2.0, 3.0], "blank or infinite for 'c'"),
        ([1.0, np.inf, 2.0, 3.0], "blank or infinite for 'c'"),
        (["x", "NA", "y", "x"], "blank or infinite for 'c'"),
        (["1", "2 kg", "3", "4"], "'2 kg' for item 'c'"),
        ([[1], [2], [3], [4]], "one number or one word"),
    ],
)
def test_unusable_cells_are_refused(values, message):
    with pytest.raises(rs.InputError, match=message):
        design(x=values)

"""Scores, ties, races, best-worst tasks, and covariates of answers and rankers."""

from pathlib import Path

import polars as pl
import pytest

import raysamplers as rs
from raysamplers.data.display import answer

CASES = Path(__file__).parent.parent / "cases"
TASKS = ["Ash > Elm = Fir > Oak | Elm > Ash = Fir > Yew", "Elm > Fir = Yew > Oak | Ash > Fir = Oak > Yew"]
VOTES = "model_a,model_b,winner,length_a,length_b\nx,y,model_b,5,9\ny,z,tie,3,1\nz,x,tie (bothbad),2,2\n"


def said(data):
    return [answer(data, row) for row in range(data.n_rows)]


def test_scores():
    dated, data = (rs.read(CASES / "scores.csv", ignore=ignored) for ignored in (None, "date"))
    assert dated == rs.read(dated.to_polars(), answer_covariates=["home"], columns={"time": "time"})
    assert data.to_polars().drop("ranker").rows() == [
        ("Ash", "Elm", False, 1), ("Fir", "Ash", True, 1), ("Fir", "Elm", False, -1),
    ]  # fmt: skip
    assert data == rs.Rankings.from_pairs(data.to_polars(), ties="keep", answer_covariates=["home"])
    for dropped in (
        rs.read(CASES / "scores.csv", ties="drop"),
        rs.Rankings.from_pairs(data.to_polars(), ties="drop"),
    ):
        assert said(dropped) == ["Ash > Elm", "Fir > Elm"]


def test_neutral_ground_unplayed_games_and_sides_without_a_home(read):
    data = read("home,away,home_goals,away_goals,neutral\na,b,1,2,TRUE\nb,c,2,1,FALSE\nc,a,NA,NA,FALSE\n")
    assert data.to_polars()["home"].to_list() == [0, 1] and "1 unplayed game" in " ".join(data.notes)
    data = read("player1,player2,score1,score2\na,b,11,7\nb,c,9,11\n")
    assert (said(data), data.answer_covariates) == (["a > b", "c > b"], [])


def test_ties_both_bad_and_a_covariate_for_each_side(read):
    assert said(read(VOTES, ties="drop")) == ["y > x"] and read(VOTES) == read(VOTES, ties="keep")
    assert said(read(VOTES, ties="keep", both_bad="drop")) == ["y > x", "y = z"]
    assert read(VOTES, ties="keep", answer_covariates="length").to_polars()["length"].to_list() == [4, 2, 0]


@pytest.mark.parametrize("shape", ["wide", "long", "letters"])
def test_best_worst(shape):
    data = rs.read(CASES / f"best_worst_{shape}.csv")
    assert data.rankers == ["1", "2"] and data == rs.read(CASES / "best_worst_wide.csv")
    assert said(data._over(sorted(data.items))) == TASKS


@pytest.mark.parametrize(
    "text",
    [
        "id,set,option_1,option_2,option_3,most,least\n7,1,a,b,c,2,3\n7,2,c,a,d,1,2\n",
        "judge,task,product,best,worst\n7,1,a,0,0\n7,1,b,1,0\n7,1,c,0,1\n7,2,c,1,0\n7,2,a,0,1\n7,2,d,0,0\n",
    ],
)
def test_other_best_worst_files(text, read):
    assert said(read(text)) == ["b > a > c | c > d > a"]


def test_a_race():
    data = rs.read(CASES / "race_unfinished.csv")
    assert said(data) == ["Ash > Elm > Fir = Oak", "Fir > Ash > Yew"]
    assert set(data.entries.kind) == {1}  # the others were not seen


def test_ranker_covariates_from_columns_or_a_file(read, write):
    wide = read("age,site,a,b,c\n31,n,1,2,3\n\n,s,2,1,3\n47,n,3,2,1\n", ranker_covariates=["age", "site"])
    assert wide.items == list("abc") and wide.ranker_covariates.rows() == [
        ("1", 31, "n"),
        ("2", None, "s"),
        ("3", 47, "n"),
    ]
    text = "ranker,item,rank,own,age\nu,a,1,yes,\nu,b,2,no,30\nv,b,1,no,50\nv,a,2,no,50\n"
    long = read(text, answer_covariates=["own"], ranker_covariates="age")
    assert long.ranker_covariates.rows() == [("u", 30), ("v", 50)]
    assert long.to_polars()["own"].to_list() == [1, 0, 0, 0]
    people = write("id,children\nv,2 or more\nw,1\nu,0\n", "people.csv")
    filed = read(text, ranker_covariates=str(people))
    assert filed.ranker_covariates.rows() == [("u", "0"), ("v", "2 or more")] and "'w'" in filed.notes[-1]
    assert rs.Rankings.concat([long.take([1]), long.take([0])]).ranker_covariates["age"].to_list() == [50, 30]


@pytest.mark.parametrize(
    "text, options, words",
    [
        ("home,away,home_score,away_score\na,b,1,0\nb,a,,2\n", {}, "row 3.*needs both scores"),
        (
            "item1,item2,item3,best,worst\na,b,c,a,c\na,b,c,b,a\na,b,c,d,c\n",
            {},
            "row 4.*not among the items shown",
        ),
        ("item1,item2,item3,best,worst\na,b,c,a,c\na,b,c,b,b\n", {}, "row 3.*both the best and the worst"),
        ("ranker,item,rank,own\nu,a,1,1\nu,b,2,\n", {"answer_covariates": "own"}, "row 3.*needs a value"),
        (
            "ranker,item,rank,own\nu,a,1,1\nu,b,2,0\n",
            {"ranker_covariates": "own"},
            "row 3.*--answer-covariates",
        ),
        ("ranker,item,rank\nu,a,1\nu,b,2\n", {"ranker_covariates": "age"}, "no column 'age'"),
        ("a,b,c\n1,2,3\n2,1,3\n", {"ties": "drop"}, "does not apply"),
        (VOTES, {"both_bad": "keep", "ties": "drop"}, "needs ties"),
    ],
)
def test_refusals(text, options, words, read):
    with pytest.raises(rs.InputError, match=words):
        read(text, **options)


def test_a_ranker_without_a_row_is_named():
    with pytest.raises(rs.InputError, match="no row for '2'"):
        rs.read(CASES / "best_worst_wide.csv").with_ranker_covariates(
            pl.DataFrame({"ranker": [1], "age": [3]})
        )

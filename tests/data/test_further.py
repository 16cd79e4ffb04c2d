"""Further answers are read as the run's own were, so a fit and an update hold what one fit of both files does."""

import json
import shutil
from dataclasses import fields

import polars as pl
import pytest
import xlsxwriter
from typer.testing import CliRunner

import raysamplers as rs
from raysamplers.cli.main import app
from raysamplers.cli.reading import Reading
from tests.conftest import ROOT

CASES = ROOT / "tests" / "cases"
TINY = {"chains": 1, "warmup": 2, "draws": 2, "seed": 1, "backend": "threads", "progress": False}
QUIET = {"backend": "threads", "progress": False}
LONG, ARENA = "ranker,item,rank", "model_a,model_b,winner"

# The options, the header, and the rows of the first file and of the second. A space ends a row.
FILES = {
    "layout": ({"layout": "ratings"}, "a,b,c", "5,3,1 4,4,2", "1,2,3"),
    "layout of numbers": ({"layout": "orders"}, "x,y,z", "1,2,3 2,3,1", "3,1,2"),
    "unranked": ({"unranked": "unseen"}, LONG, "u,a,1 u,b,2 v,c,1 v,d,2", "w,c,1 w,d,2"),
    "unranked, no blank yet": ({"unranked": "unseen"}, "a,b,c", "1,2,3 2,1,3", ",1,2"),
    "unranked ratings": ({"unranked": "below"}, "ranker,item,rating", "u,a,5 u,b,2 v,c,3", "w,b,4 w,c,1"),
    "fewer items": ({}, LONG, "u,a,1 u,b,2 u,c,3 u,d,4", "w,d,1 w,a,4"),
    "one item": ({}, LONG, "u,a,1 u,b,2 u,c,3", "w,c,1"),
    "a race": ({}, LONG, "u,a,1 u,b,DNF u,c,2 u,d,3", "w,b,1 w,a,2"),
    "top_items": ({"top_items": 3}, LONG, "u,a,1 u,b,2 u,c,3 v,c,1 v,b,2 v,a,3 x,a,1 x,d,2", "w,e,1 w,B,2 y,d,1"),
    "top_items of ratings": (
        {"top_items": 2}, "ranker,item,rating", "u,a,5 u,b,2 u,c,1 v,a,1 v,b,3 x,a,2 x,b,2", "w,c,4 w,d,1 w,b,3"
    ),
    "top_items of pairs": ({"top_items": 2}, "ranker,winner,loser", "u,a,b v,b,a u,a,b u,c,a", "w,c,d w,b,a"),
    "covariates": ({"covariates": "prices.csv"}, "a,b,c", "1,2,3 2,1,3", "3,2,1"),
    "columns": ({"columns": "a..c"}, "a,b,c,d", "1,2,3,4 2,1,3,4", "3,2,1,4"),
    "columns by role": ({"columns": "winner=y,loser=x"}, "x,y", "a,b b,c", "c,a"),
    "outcomes": ({"outcomes": "1=a,2=b"}, "left,right,result", "a,b,1 b,c,2", "c,a,2"),
    "better": ({"better": "lower"}, "ranker,item,rating", "u,a,5 u,b,2 v,c,3 v,a,1", "w,b,4 w,c,1"),
    "repeats": ({"repeats": "latest"}, "ranker,item,rating", "u,a,5 u,b,2 u,a,1", "w,b,4 w,a,2 w,b,1"),
    "universe": ({"universe": 50}, LONG, "u,a,1 u,b,2 v,c,1 v,a,2", "w,c,1 w,b,2"),
    "ignore": ({"ignore": "count"}, "a,b,c,count", "1,2,3,7 2,1,3,9", "3,2,1,8"),
    "question": ({"question": "Tea"}, "Pop_[a],Pop_[b],Tea_[a],Tea_[b]", "1,2,2,1 2,1,2,1", "2,1,1,2"),
    "header": ({"header": False, "layout": "orders"}, "a,b,c", "b,a,c c,a,b", "c,b,a a,c,b"),
    "encoding": ({"encoding": "cp1250"}, "ranker,winner,loser", "u,ő,b u,b,c", "w,c,ő"),
    "separator": ({"separator": ":"}, "a:b:c", "1:2:3 2:1:3", "3:2:1"),
    "decimal": ({"decimal": ","}, "ranker;item;rating", "u;a;1,5 u;b;2", "w;a;1.000 w;b;2"),
    "blank": ({"blank": "99"}, "ranker,item,rating", "u,a,5 u,b,2 u,c,99", "w,a,99 w,b,1 w,c,2"),
    "first_rank": ({"first_rank": 1}, "a,b,c", "1,2,3 2,1,3", "0,2,1 1,0,2"),
    "a zero found to be blank": ({}, "a,b,c", "1,0,0 0,1,0 1,2,3", "0,1,2"),
    "long ballots": ({}, "ballot_id,rank,candidate", "1,1,a 1,2,skipped 1,3,b 2,1,c 2,2,b", "3,1,a 3,2,a 3,3,c"),
    "ballots": ({}, "rank1,rank2,rank3", "a,skipped,b c,b,a", "a,a,c"),
    "exact_labels": ({"exact_labels": True}, "rank1,rank2", "a,NA A,a", "NA,A"),
    "other case": ({}, "ranker,winner,loser", "u,Ash,Elm v,Elm,Ash", "w,ash,Elm"),
    "skip_invalid": ({"skip_invalid": True}, "ranker,a,b,c", "u,1,2,3 v,2,1,3", "w,3,2,1 x,1,2,7"),
    "ties": ({"ties": "keep"}, ARENA, "a,b,a b,c,b", "a,c,tie"),
    "both_bad": ({"ties": "keep", "both_bad": "drop"}, ARENA, "a,b,a b,c,tie", "a,c,both_bad c,a,a"),
    "answer_covariates": ({"answer_covariates": "own"}, f"{LONG},own", "u,a,1,1 u,b,2,0", "w,b,1,1 w,a,2,0"),
    "ranker_covariates": ({"ranker_covariates": ["kids"]}, "ranker,a,b,kids", "u,1,2,none v,2,1,some", "w,2,1,2"),
    "ranker_covariates in a file": ({"ranker_covariates": "ages.csv"}, "ranker,a,b", "u,1,2 v,2,1", "w,2,1"),
}  # fmt: skip


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("prices.csv", "item,price a,1 b,2 c,4")
    write("ages.csv", "ranker,age u,20 v,30 w,40")


def write(name, rows, encoding="utf-8"):
    with open(name, "w", encoding=encoding) as file:
        file.write(rows.replace(" ", "\n").replace("_[", " [") + "\n")
    return name


def fitted(data):
    model = rs.Thurstone() if "winner" in data.to_polars().columns else rs.Mallows()
    return model.fit(data, out="run", **TINY)


def update(*words, status=0):
    result = CliRunner().invoke(
        app, ["update", "run", *map(str, words), "--backend", "threads"], catch_exceptions=False
    )
    assert result.exit_code == status, result.stderr
    return rs.load("run").data if status == 0 else result.stderr


def forget_the_reading():
    """Makes the folder one that does not record how its data was read."""
    with open("run/manifest.json") as file:
        manifest = json.load(file)
    del manifest["data"]["reading"]
    with open("run/manifest.json", "w") as file:
        json.dump(manifest, file)


def both_ways(case):
    options, header, old, new = FILES[case]
    encoding, again = options.get("encoding", "utf-8"), f"{header} " * options.get("header", True)
    fitted(rs.read(write("old.csv", f"{header} {old}", encoding), **options))
    return write("new.csv", again + new, encoding), rs.read(
        write("all.csv", f"{header} {old} {new}", encoding), **options
    )


@pytest.mark.parametrize("case", FILES)
def test_a_fit_and_an_update_hold_the_data_of_both_files(case):
    new, whole = both_ways(case)
    assert rs.load("run").update(new, **QUIET).data == whole
    data = update(new)
    assert data == whole and (whole.covariates is None or data.covariates.equals(whole.covariates))


def test_every_option_has_a_case():
    covered = {option for options, *_ in FILES.values() for option in options}
    assert covered | {"sheet", "rankers_in"} == {field.name for field in fields(Reading)}


def test_the_sheet_and_the_direction_are_remembered():
    def workbook(name, rows):
        with xlsxwriter.Workbook(name) as book:
            for sheet, own in (("other", [["a", "b", "c"], [1, 2, 3]]), ("votes", rows)):
                page = book.add_worksheet(sheet)
                for at, row in enumerate(own):
                    page.write_row(at, 0, row)
        return name

    old = [["", "u", "v"], ["a", 1, 2], ["b", 2, 1], ["c", 3, 3]]
    fitted(rs.read(workbook("old.xlsx", old), sheet="votes", rankers_in="columns"))
    update(workbook("new.xlsx", [["item", "w"], ["a", 3], ["b", 2], ["c", 1]]))
    data = update(write("new.csv", "item,x a,2 b,3 c,1"))  # a sheet means nothing here
    assert data == rs.Rankings.from_orders(
        {"u": list("abc"), "v": list("bac"), "w": list("cba"), "x": list("cab")}
    )


def test_a_file_that_is_laid_out_otherwise_can_be_read_afresh():
    fitted(
        rs.read(
            write("old.csv", "x,y,z u,a,1 u,b,2 v,c,1"), columns="ranker=x,item=y,rank=z", unranked="unseen"
        )
    )
    assert "--layout auto" in update(write("new.csv", "ranker,a,b,c w,2,1,"), status=2)
    assert update("new.csv", "--layout", "auto").take([2]) == rs.Rankings.from_orders(
        {"w": ["b", "a"]}, list("abc"), "unseen"
    )


def test_top_items_keeps_the_runs_films(tmp_path):
    def edition(name, ratings):
        (tmp_path / name).mkdir()
        write(f"{name}/movies.csv", "movieId,title,genres 1,One,War 2,Two,War 3,Three,War 4,Four,War")
        write(f"{name}/ratings.csv", f"userId,movieId,rating,timestamp {ratings}")
        return name

    fit = fitted(rs.read(edition("old", "1,1,5,0 1,2,3,0 1,3,1,0 2,1,2,0 2,2,4,0"), top_items=2))
    edition("new", "8,3,5,0 8,4,1,0 8,2,2,0 9,3,1,0 9,4,2,0")
    with pytest.raises(rs.InputError, match="top_items chose other items"):
        fit.update(rs.read("new", top_items=2), **QUIET)
    with pytest.warns(UserWarning, match="no item 'Three', 'Four'"):
        in_python = fit.update(rs.read("new"), **QUIET).data
    data = update("new", "--top-items", 2)
    assert data.items == ["One", "Two"] and data == in_python
    assert data.to_polars().filter(pl.col("ranker") > "2")["ranker", "item"].rows() == [("8", "Two")]


@pytest.mark.parametrize(
    "case",
    [
        "layout",
        "unranked",
        "unranked ratings",
        "a race",
        "top_items",
        "a zero found to be blank",
        "ranker_covariates",
    ],
)
def test_an_older_run_infers_its_reading(case):
    new, whole = both_ways(case)
    forget_the_reading()
    assert update(new, *["--unranked", "unseen"] * (case == "a race")) == whole


def test_an_older_run_asks_what_it_cannot_infer():
    new, whole = both_ways("unranked, no blank yet")
    forget_the_reading()
    assert "does not record what a blank means" in update(new, status=2)
    assert update(new, "--unranked", "unseen") == whole


def test_the_best_items_stay_first():
    old = rs.read(CASES / "update_old.csv", unranked="unseen")
    rs.Mallows().fit(old, seed=1, out="run", **QUIET)
    update(CASES / "update_new.csv")
    assert set(rs.load("run").consensus()["item"][:2]) == {"A", "B"}


def test_new_rankers_of_a_prediction_are_read_alike():
    new, _ = both_ways("unranked")
    asked = ["recommend", "run", "--data", new, "--format", "json"]
    printed = [
        CliRunner().invoke(app, asked + more).stdout
        for more in ([], ["--unranked", "unseen"], ["--unranked", "below"])
    ]
    assert printed[0] == printed[1] != printed[2]


@pytest.mark.parametrize(
    ("case", "meant"),
    [
        ("unranked, no blank yet", {"unranked": "below"}),
        ("both_bad", {"ties": "keep", "both_bad": "keep"}),
        ("first_rank", {"first_rank": 0}),
        ("blank", {"blank": []}),
    ],
)
def test_python_refuses_data_that_was_read_otherwise_unless_that_is_meant(case, meant):
    new, _ = both_ways(case)
    fit = rs.load("run")
    with pytest.raises(rs.InputError, match="if the difference is meant"):
        fit.update(rs.read(new), **QUIET)
    assert fit.update(rs.read(new, **meant), **QUIET).data.n_rankers > fit.data.n_rankers


def test_lists_in_memory_must_say_what_their_blanks_mean():
    fit = fitted(rs.Rankings.from_orders([list("ab"), list("cd")], unranked="unseen"))
    with pytest.raises(rs.InputError, match="unranked='unseen'"):
        fit.update(rs.Rankings.from_orders([list("ad")], fit.data.items), **QUIET)
    with pytest.warns(UserWarning, match="read as not seen"):
        assert set(fit.update(rs.Rankings.from_orders([list("ad")]), **QUIET).data.entries.kind) == {1}
    assert (
        fit.update(rs.Rankings.from_orders([list("ad")], unranked="below"), **QUIET).data.entries.kind[-1]
        == 0
    )


@pytest.mark.parametrize("recorded", [True, False])
@pytest.mark.parametrize("case", ["columns", "columns by role", "unranked"])
def test_a_file_given_twice_is_refused(case, recorded):
    new, whole = both_ways(case)
    again = [f"--{name}={value}" for name, value in FILES[case][0].items()]
    update(new)
    if not recorded:
        forget_the_reading()
    for file in ("old.csv", new):
        assert "already has these answers" in update(file, *again, status=2)
    assert update(new, *again, "--rankers", "new").n_rankers == whole.n_rankers + 1


@pytest.mark.parametrize(("rows", "status"), [(19, 0), (20, 2)])
def test_a_longer_export_of_the_same_survey_is_refused(rows, status):
    old = "a,b,c" + " 1,2,3" * (rows - 1) + " 2,1,3"
    fitted(rs.read(write("old.csv", old)))
    found = update(write("new.csv", f"{old} 3,2,1"), status=status)
    assert "first 20 answers" in found if status else found.n_rankers == 39


@pytest.mark.parametrize("folder", ["format-1", "format-2", "format-3"])
def test_a_stored_run_takes_an_update(folder):
    shutil.copytree(ROOT / "tests" / "runs" / folder / "wand", "run")
    old = rs.load("run").data
    row = ",".join(map(str, range(1, old.n_items + 1)))
    pl.read_csv(row.encode(), has_header=False, new_columns=old.items).write_csv("new.csv")
    assert update("new.csv").n_rankers == old.n_rankers + 1

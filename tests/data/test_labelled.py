"""The files of SPSS, Stata and R."""

import contextlib
import sys

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import rdata

import raysamplers as rs
from raysamplers import InputError
from raysamplers.data import limits
from tests.data.test_exports import ALL, CASES, SIX, TREES, said

NAMES = [TREES[tree] for tree in "AEFO"]
RANKS = pd.DataFrame([[order.index(tree) + 1 for tree in "AEFO"] for order in SIX], columns=list("pqrs"))
CODES = pd.DataFrame([["AEFO".index(tree) + 1 for tree in order] for order in SIX], columns=list("pqrs"))


@pytest.fixture(params=["sav", "dta"])
def labelled(request, tmp_path):
    def read(frame, labels=None, values=None, **options):
        path = tmp_path / f"survey.{request.param}"
        values = values and dict.fromkeys(frame.columns[-4:], values)
        getattr(pyreadstat, f"write_{request.param}")(
            frame, path, column_labels=labels, variable_value_labels=values
        )
        return rs.read(path, **options)

    return read


def test_variable_labels_name_the_items(labelled):
    frame = pd.concat([pd.DataFrame({"id": range(11, 17), "v7": [1, 2, 2, 1, 1, 2]}), RANKS], axis=1)
    labels = ["Laufende Nummer", "Raucher", *(f"Ordnen Sie - {name}" for name in NAMES)]
    data = labelled(frame, labels, {1: "am liebsten", 4: "zuletzt"})
    assert (said(data), data.rankers[0]) == (ALL, "11")
    assert labelled(frame, labels, columns="p..s") == data


def test_value_labels_name_the_items(labelled):
    frame = CODES.set_axis([f"rank{at}" for at in (1, 2, 3, 4)], axis=1)
    assert said(labelled(frame, ["Best", "Next", "Then", "Last one"], dict(enumerate(NAMES, 1)))) == ALL


def test_value_labels_may_name_items_or_ranks(labelled):
    places = dict(enumerate(["gold", "silver", "bronze", "tin"], 1))
    with pytest.raises(InputError, match="--layout orders"):
        labelled(RANKS, NAMES, places)
    assert said(labelled(RANKS, NAMES, places, layout="ranks")) == ALL
    assert said(labelled(CODES, None, dict(enumerate(NAMES, 1)), layout="orders")) == ALL
    with pytest.raises(InputError, match="--layout ratings"):
        labelled(RANKS, NAMES, {1: "least liked", 4: "most liked"})


def test_spss_missing_values_are_blanks(tmp_path):
    missing = {name: [99] for name in "pqrs"}
    pyreadstat.write_sav(
        RANKS.replace(4, 99), tmp_path / "x.sav", column_labels=NAMES, missing_ranges=missing
    )
    assert said(rs.read(tmp_path / "x.sav")) == [answer[:-6] for answer in ALL]


@pytest.mark.parametrize("declared", [6, -1])
def test_spss_rows_are_limited_whether_declared_or_not(write, monkeypatch, declared):
    content = (CASES / "ranks.sav").read_bytes()
    path = write(content[:80] + declared.to_bytes(4, "little", signed=True) + content[84:])
    assert said(rs.read(path)) == ALL
    monkeypatch.setattr(limits, "MAX_CELLS", 10)
    with pytest.raises(InputError, match="limit is 10 cells"):
        rs.read(path)


def test_r_data_frames_and_lists(tmp_path):
    frame = RANKS.set_axis(NAMES, axis=1).set_axis(pd.Index(list("uvwxyz"), dtype=object))
    lists = {"one": np.array(["Ash", "Elm"]), "two": np.array(["Fir", "Ash", "Elm"])}
    rdata.write_rds(tmp_path / "x.rds", frame)
    rdata.write_rda(
        tmp_path / "x.rda", {"ranks": frame, "lists": lists, "bare": RANKS.to_numpy()}, compression="xz"
    )
    data = rs.read(tmp_path / "x.rds")
    assert (said(data), data.rankers) == (ALL, list("uvwxyz"))
    with pytest.raises(InputError, match=r"'ranks', 'lists', 'bare'.*--sheet"):
        rs.read(tmp_path / "x.rda")
    assert rs.read(tmp_path / "x.rda", sheet="ranks") == data
    assert said(rs.read(tmp_path / "x.rda", sheet="lists")) == ["Ash > Elm", "Fir > Ash > Elm"]
    assert said(rs.read(tmp_path / "x.rda", sheet="bare", layout="ranks"))[3] == "2 > 4 > 1 > 3"


def test_an_r_matrix_with_names_and_a_blank(write):
    """`saveRDS(rbind(x = c(a = 2L, b = 1L, c = NA), y = 1:3), ascii = TRUE)`"""
    names = "19 2 16 2 9 1 x 9 1 y 16 3 9 1 a 9 1 b 9 1 c".replace(" 9 ", " 262153 ")
    text = f"A 2 262912 131840 525 6 2 1 1 2 NA 3 1026 1 262153 3 dim 13 2 2 3 1026 1 262153 8 dimnames {names} 254 "
    data = rs.read(write(text.replace(" ", "\n")))
    assert (said(data), data.rankers) == (["b > a", "a > b > c"], ["x", "y"])


@pytest.mark.parametrize(("name", "package"), [("ranks.sav", "pyreadstat"), ("ranks.rda", "rdata")])
def test_a_missing_reader_gives_the_install_command(monkeypatch, name, package):
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(InputError, match=r'pip install "raysamplers\[formats\]"'):
        rs.read(CASES / name)


@pytest.mark.parametrize("name", ["ranks.sav", "ranks.rda"])
def test_a_file_that_is_cut_short_is_never_read_in_part(write, name):
    content, refused = (CASES / name).read_bytes(), 0
    for size in range(20, len(content), 23):
        refused += 1
        with contextlib.suppress(InputError):
            assert said(rs.read(write(content[:size]))) == ALL
            refused -= 1
    assert refused > len(content) / 50

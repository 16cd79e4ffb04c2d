"""What people and programs add to a table is set aside or refused, and never read as an answer."""

import pytest

import raysamplers as rs
from raysamplers import InputError
from tests.data.twins import NAMED, RATED, TWO, orders

RANKS = "x,3,1,2\ny,1,2,3\n"


@pytest.mark.parametrize(
    ("header", "description", "body"),
    [
        ("name,a,b,c", ",(rank),(rank),(rank)", RANKS),
        ("name,a,b,c", "text,1-3,1-3,1-3", RANKS),
        ("name,a,b,c", "(1 = best),,,", RANKS),
        ("name,a,b,c", ",1 = best,1 = best,1 = best", RANKS),
        ("a,b,c", "rank,rank,rank", "3,1,2\n1,2,3\n"),
        ("age,a,b,c", "years,,,", "31,3,1,2\n45,1,2,3\n"),
        ("id,1st,2nd", "Your id,Your favourite,Your next", "1,a,b\n2,b,c\n"),
        ("judge,item,score", ",,points", "x,a,4.5\nx,b,3\ny,a,2\ny,c,2\n"),
    ],
)
def test_a_description_under_the_header_is_set_aside(read, header, description, body):
    data = read(f"{header}\n{description}\n{body}")
    assert data == read(f"{header}\n{body}")
    assert "Row 2 is set aside" in data.notes[0]


def test_a_first_answer_is_not_taken_for_a_description(read):
    assert read("name,a,b,c\nz,,,\n" + RANKS).n_rankers == 3
    assert read("name,a,b,c\nz,first,second,third\n" + RANKS).n_rankers == 3
    assert read("id,1st,2nd\nme,a,b\n1,b,a\n2,a,b\n").n_rankers == 3
    assert read("id,1st,2nd\nme,p,q\n1,b,a\n2,a,b\n", header=True).n_rankers == 3
    assert read("age,order\nnot given,a;b;c;\n31,b;a;c;\n45,c;a;b;\n").n_rankers == 3
    assert read("date,age,1st,2nd\n2020-01-01,old,p,q\n2020-01-02,31,a,b\n2020-01-03,45,b,a\n").n_rankers == 3


def test_rows_keep_their_numbers_under_a_description(read):
    with pytest.raises(InputError, match="row 5, column 'c'"):
        read("a,b,c\nrank,rank,rank\n1,2,3\n2,1,3\n1,2,7\n")


def test_covariates_may_have_units(read, write):
    covariates = write("item,price\n,EUR\na,1\nb,2\n", "prices.csv")
    assert read("a,b\n1,2\n", covariates=covariates).covariates.rows() == [("a", 1), ("b", 2)]
    with pytest.raises(InputError, match="row 2, column 'price'"):
        rs.read(write("a,b,c\n1,2,3\n"), covariates=write("item,price\na,tbd\nb,1\nc,2\n", "prices.csv"))


@pytest.mark.parametrize("rows", ["Total:,4,3,5", "Avg,2,1.5,2.5", "Mean,2,1.5,2.5\nSD,1.4,0.7,0.7"])
def test_summary_rows_are_no_rankers(read, rows):
    assert read(f"name,a,b,c\n{RANKS}{rows}\n") == NAMED


def test_a_summary_column_is_no_item_or_ranker(read):
    assert read("name,a,b,c,Average rating\nx,4.5,3,,3.75\ny,2,,2,2\n", layout="ratings") == RATED
    assert read("item,x,y,Mean rank\na,3,1,2\nb,1,2,1.5\nc,2,3,2.5\n") == NAMED


def test_a_minus_before_a_sign_is_not_always_an_arrow(read):
    assert read("order\nA>A->B\nA->B>A\n").items == ["A", "A-", "B"]


def test_sd_alone_is_a_label(read):
    assert read(f"name,a,b,c\n{RANKS}SD,1,2,3\n").rankers == ["x", "y", "SD"]


@pytest.mark.parametrize(
    "form",
    ["['{}', '{}', '{}']", '[""{}"",""{}"",""{}""]', "({}, {}, {})", "{} -> {} -> {}", "1. {}, 2. {}, 3. {}"],
)
def test_the_punctuation_of_a_list_is_no_part_of_its_labels(read, form):
    first, second = form.format(*"bca"), form.format(*"abc")
    assert read(f'id,ranking\n1,"{first}"\n2,"{second}"\n') == TWO
    assert read(f'id,mood,ranking\n1,fine,"{first}"\n2,tired,"{second}"\n') == TWO


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"x":["a","b","c"],"y":["b","a","c"]}', "column 'x'.* nested"),
        ('{"order":["b","a","c"]}\n{"order":["a",["b","c"]]}\n', "row 2, column 'order'.* nested"),
        (
            "Timestamp,Q [a],Q [b]\n9:00,1 (worst),2 (best)\n9:01,2 (best),1 (worst)\n",
            "row 2.*--layout ratings",
        ),
        ("name,a,b,c\n1 = worst,,,\n" + RANKS, "row 2.*--layout ratings"),
    ],
)
def test_what_would_be_misread_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_ranks_that_start_again_in_each_round_are_not_ties(read):
    text = "judge,round,item,rank\nx,1,a,1\nx,1,b,2\nx,2,c,1\nx,2,d,2\n"
    with pytest.raises(InputError, match="--columns group=2"):
        read(text)
    assert "a > b | c > d" in str(read(text, columns="group=2"))
    assert read(text, ignore="round") == orders("{ac}{bd}", names="x")

"""Errors name their place, assumptions are noted, and options take effect or are refused."""

import pytest

from raysamplers import InputError
from tests.data.twins import NAMED, TWINS, orders


@pytest.mark.parametrize(
    ("text", "place"),
    [
        ("Title\n\na,b,c\n1,2,3\n\n1,x,3\n", "row 6, column 'b', value 'x'"),
        ("a,b,c\n1,2,3\n1,2,7\n", "row 3, column 'c', value '7'"),
        ("a,b,c\n1,2,3\n1,2,-99\n", "row 3, column 'c', value '-99'"),
        ("a,b,c\n1,2,3\n1,2,3\n1,2,3,4\n", "row 4, column 4, value '4'"),
        ("a,b,count\n1,2,1\n2,1,0.5\n", "row 3, column 'count', value '0.5'"),
        ("item,x,y\na,1,1\nb,2,9\nc,3,2\n", "row 3, column 'y', value '9'"),
        ("1st,2nd,3rd\na,b,c\nb,a,b\n", "row 3, column '3rd', value 'b'"),
        ("ranker,item,rank\nx,a,1\nx,b,2\nx,a,3\n", "row 4, column 'rank', value '3'"),
        ("ranker,item,rank\nx,a,1\n,b,2\n", "row 3, column 'ranker', blank"),
        ("ranker,item,rating\nx,a,1\nx,b,good\n", "row 3, column 'rating', value 'good'"),
        ("winner,loser\na,b\nb,b\n", "row 3, column 'loser', value 'b'"),
        ("model_a,model_b,winner\np,q,model_a\np,q,r\n", "row 3, column 'winner', value 'r'"),
        ("# NUMBER ALTERNATIVES: 2\n1: 1,2\n1: 1,3\n", "line 3, value '1: 1,3'"),
    ],
)
def test_an_error_names_its_place_and_the_row_can_be_skipped(read, text, place):
    with pytest.raises(InputError) as error:
        read(text)
    assert f"data.csv, {place}" in str(error.value)
    assert ("--skip-invalid" in str(error.value)) != text.startswith(
        "ranker,item,ra"
    )  # where it leaves nothing
    if "--skip-invalid" in str(error.value):
        assert any(
            "1 invalid" in note or "1 overlong" in note for note in read(text, skip_invalid=True).notes
        )


def test_one_bad_ballot_in_fifty_thousand_is_skipped_and_the_rest_keep_their_numbers(read):
    rows = ["a,b,c"] * 50_000
    rows[31_000] = "a,z,a"
    data = read("\n".join(["1st,2nd,3rd", *rows]), skip_invalid=True)
    assert (data.n_rankers, data.items, data.rankers[31_000]) == (49_999, ["a", "b", "c"], "31002")
    assert "Skipped 1 invalid row" in data.notes[0]
    assert "row 31002" in data.notes[0]


def test_a_bad_rank_in_a_long_table_takes_its_ranker_along(read):
    text = "ranker,item,rank\nx,a,1\nx,b,2\ny,a,one\ny,b,2\n"
    assert read(text, skip_invalid=True) == orders("ab", names="x")


@pytest.mark.parametrize(
    ("name", "note"),
    [
        ("ranks with one blank", "--unranked unseen"),
        ("ratings", "--unranked below"),
        ("ranks from 0", "--first-rank 1"),
        ("ranks with 0 for a blank", "--first-rank 0"),
        ("ranks beside other columns", "'age', 'why'"),
        ("ranks with a total", "1 summary row set aside (row 4)"),
        ("items in rows", "--rankers-in rows"),
        ("orders with stray spaces and case", "--exact-labels"),
        ("orders without a header", "--header"),
        ("long with a repeated row", "1 repeated row"),
        ("long with other names", "'Judge' as the ranker"),
        ("cast vote records", "1 ballot with an overvote"),
        ("cast vote records", "1 ballot with a candidate twice"),
    ],
)
def test_what_was_assumed_or_set_aside_is_noted(read, name, note):
    data = read(TWINS[name][0])
    assert note in repr(data)
    assert note in str(data)


@pytest.mark.parametrize(
    "text", ["a,b\n1,2\n", "ranker,winner,loser\nx,a,b\n", "ranker,item,rank\nx,a,1\nx,b,2\n"]
)
def test_a_clean_file_has_no_notes(read, text):
    assert read(text).notes == ()


def test_labels_that_look_alike_stay_apart_with_a_note(read):
    data = read("winner,loser\ntea,milk\ntea.,milk\n")
    assert data.n_items == 3
    assert "look alike are read as different items: 'tea', 'tea.'" in repr(data)


def test_options_take_effect(read):
    text = "a,b,c\n,1,2\n1,2,\n"
    assert read(text, unranked="unseen") == orders("bc", "ab", unranked="unseen") != read(text)
    assert read("a,b,c\n3,1,2\n,1,2\n", top_items=2) == orders("bc", "bc")
    assert read("winner,loser\na,b\nc,a\nb,a\n", top_items=2).items == ["a", "b"]
    assert read("1st,2nd\na,b\nB,NA\n", exact_labels=True).items == ["a", "b", "B", "NA"]
    assert read("a:b\n1:2\n", separator=":") == orders("ab")
    wide = "who,z,a,b,c\nx,1,3,1,2\ny,1,1,2,3\n"
    assert read(wide, columns=["ranker=who", "a..c"]) == read(wide, columns="a,b,c") == NAMED


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"layout": "rnaks"}, "Did you mean 'ranks'"),
        ({"layout": "qualtrics"}, "does not have the layout"),
        ({"unranked": "below"}, "does not apply"),
        ({"sheet": "1"}, "does not apply"),
        ({"question": "Q1"}, "does not apply"),
        ({"first_rank": 0}, "does not apply"),
        ({"top_items": 1}, "at least 2"),
        ({"encoding": "klingon"}, "Unknown encoding"),
        ({"ignore": "wimner"}, "Did you mean 'winner'"),
    ],
)
def test_an_option_without_effect_is_refused(read, options, message):
    with pytest.raises(InputError, match=message):
        read("winner,loser\na,b\n", **options)

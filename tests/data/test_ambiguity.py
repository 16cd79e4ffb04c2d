"""A file that could be read in two ways is refused, with the option that settles it."""

import pytest

from raysamplers import InputError
from tests.data.twins import RATED, TWO, orders, pairs, ratings

SURVEY = "Timestamp,Tea [a],Tea [b],Cake [c],Cake [d]\n10:00,1,2,2,1\n10:05,2,1,2,1\n"
UNCLEAR = {
    "numbers without a header": ("3,1,2\n1,2,3\n", "--layout", {"layout": "orders"}, orders("312", "123")),
    "numbers under made-up names": ("V1,V2,V3\n3,1,2\n", "--layout", {"layout": "orders"}, orders("312")),
    "numbers as ranks": ("3,1,2\n1,2,3\n", "--layout", {"layout": "ranks"}, orders("231", "123")),
    "a table valid both ways": (
        "who,a,b\nx,1,2\ny,2,1\n",
        "--rankers-in",
        {"rankers_in": "rows"},
        orders("ab", "ba", names="xy"),
    ),
    "wide ratings": ("ranker,a,b,c\nx,4.5,3,\ny,2,,2\n", "--layout ratings", {"layout": "ratings"}, RATED),
    "a value of unknown direction": (
        "ranker,item,value\nx,a,4.5\nx,b,3\ny,a,2\ny,c,2\n",
        "--layout ratings",
        {"layout": "ratings"},
        RATED,
    ),
    "long without a header": ("x,a,4.5\nx,b,3\ny,a,2\ny,c,2\n", "--layout", {"layout": "ratings"}, RATED),
    "unknown names": (
        "who,what,how\nx,a,4.5\nx,b,3\ny,a,2\ny,c,2\n",
        "--columns",
        {"columns": {"ranker": "who", "item": "what", "rating": "how"}},
        RATED,
    ),
    "two columns of items": (
        "x,y\na,b\na,c\nb,c\n",
        "--layout",
        {"layout": "pairs"},
        pairs("ab", "ac", "bc"),
    ),
    "counts or ids": (
        "5,a,b,c\n7,b,a,c\n",
        "--columns count=1",
        {"columns": "count=1"},
        orders("abc", "bac", counts=[5, 7]),
    ),
    "worst first": ("worst,middle,best\na,c,b\nc,b,a\n", "--columns", {"columns": "best..worst"}, TWO),
    "two unknown names": (
        "race,horse,place\nx,a,1\nx,b,2\ny,b,1\n",
        "--columns",
        {"layout": "long"},
        orders("ab", "b", names="xy", unranked="unseen"),
    ),
    "two questions": (SURVEY, "--question", {"question": "cake"}, orders("dc", "dc")),
    "two sets of positions": (
        "tea_rank1,tea_rank2,pie_rank1,pie_rank2\na,b,d,c\n",
        "--question",
        {"question": "pie"},
        orders("dc"),
    ),
    "numbers under numbered rows": (
        "Q [1],Q [2],Q [3]\n3,1,2\n",
        "--layout",
        {"layout": "orders"},
        orders("312"),
    ),
    "a mark for a blank": ("a,b,c\n1,2,99\n1,2,3\n", "value '99'", {"blank": "99"}, orders("ab", "abc")),
    "an item twice": ("1st,2nd,3rd\na,a,b\n", "--layout ballots", {"layout": "ballots"}, orders("ab")),
    "a ranker twice": ("judge,a,b\nx,1,2\nx,1,2\n", "--ignore", {"ignore": "judge"}, orders("ab", "ab")),
    "zero among gaps": (
        "a,b,c,d\n0,,,3\n3,,,0\n",
        "--first-rank",
        {"first_rank": 0},
        orders("a__d", "d__a", items="abcd"),
    ),
    "a comma before three digits": (
        'ranker,item,score\nx,a,"1,500"\nx,b,2\n',
        "--decimal",
        {"decimal": ","},
        ratings(("x", "a", 1.5), ("x", "b", 2)),
    ),
}


@pytest.mark.parametrize("name", UNCLEAR)
def test_an_unclear_file_names_the_option_that_settles_it(read, name):
    text, message, options, twin = UNCLEAR[name]
    with pytest.raises(InputError, match=message):
        read(text)
    assert read(text, **options) == twin


def test_a_first_row_that_counts_up_may_be_a_header(read):
    text = "1,2,3,4,5\n2,1,3,4,5\n"
    with pytest.raises(InputError, match="--no-header"):
        read(text, layout="ranks")
    assert read(text, layout="ranks", header=True) == orders("21345")
    assert read(text, layout="ranks", header=False) == orders("12345", "21345")

import json

from typer.testing import CliRunner

from raysamplers import Rankings
from raysamplers.cli.inspect import inspect
from raysamplers.cli.main import app
from raysamplers.cli.reading import Reading
from raysamplers.data.inspection import near_duplicates, never_compared

PAIRS = "judge;winner;loser;when\nx;Café;tea;1\nx;tea;milk;1\nx;milk;Café;2\ny;Cafe;beer;3\n"


def test_inspect_shows_how_a_file_was_read(write, capsys):
    inspect([write(PAIRS, encoding="cp1252")], Reading())
    shown = " ".join(capsys.readouterr().out.split())
    for part in (
        "Format text, cp125",
        "separated by ';' Layout pairs",
        "which gives 'Café'",
        "Options --layout pairs --columns winner=winner,loser=loser,ranker=judge",
        "ranker: 'judge'; set aside: 'when' Options",
        "Rankers 2 (pairs) Items 5",
        "Blanks not seen",
        "x: Café > tea, tea > milk, milk > Café",
        "Labels that look alike 'Café', 'Cafe'",
        "Items never compared with the rest 'Cafe', 'beer'",
        "Pairs that form cycles 1 ranker",
    ):
        assert part in shown


def test_inspect_as_json_takes_the_reading_options(write, capsys):
    inspect([write("3,1,2\n1,2,3\n")], Reading(layout="orders"), first=1, format="json")
    facts = json.loads(capsys.readouterr().out)
    assert (facts["layout"], facts["kinds"], facts["unranked"]) == ("orders", {"complete": 2}, None)
    assert facts["first_rankers"] == [{"ranker": "1", "count": 1, "answer": "3 > 1 > 2"}]


def test_the_command_line_passes_options_on_and_exits_2_on_bad_input(write):
    path = str(write("who,z,a,b\nx,7,2,1\ny,7,99,1\n"))
    assert CliRunner().invoke(app, ["inspect", path, "--layout", "pairs"]).exit_code == 2
    result = CliRunner().invoke(app, ["inspect", path, "--columns", "ranker=who,a..b", "--blank", "99"])
    assert "x: b > a\n  y: b\n" in result.stdout


def test_labels_stay_text(write, read, capsys):
    text = "ranker,[red]a,<script>b,\x1b[2Jc\n<i>,1,2,3\n"
    inspect([write(text)], Reading())
    for shown in (capsys.readouterr().out, str(read(text))):
        assert "<i>: [red]a > <script>b > \\x1b[2Jc" in shown
        assert "\x1b" not in shown
    page = read(text)._repr_html_()
    assert "&lt;script&gt;b" in page
    assert "<script>" not in page
    assert "<i>" not in page


def test_answers_are_written_out():
    data = Rankings.from_orders([["a", {"b", "c"}], ["b", None, "a"], []], counts=[2, 1, 1])
    assert str(data).splitlines()[1:4] == ["  1 (2 times): a > b = c", "  2: b > ? > a", "  3: (no answer)"]
    grouped = {"ranker": ["x"] * 4, "group": [1, 1, 2, 2], "item": list("abcd"), "rank": [2, 1, 1, 2]}
    assert "x: b > a | c > d" in str(Rankings.from_ranks(grouped))
    long = str(Rankings.from_orders([range(30)] * 9))
    assert "> 9 ... (20 more)" in long
    assert long.endswith("...: 4 more")


def test_near_duplicates():
    labels = [
        "Mavericks",
        "Maverics",
        "sea eel",
        "sea-eel",
        "wine 11",
        "wine 12",
        "Option A",
        "Option B",
        "tuna",
    ]
    assert near_duplicates(labels) == [["sea eel", "sea-eel"], ["Mavericks", "Maverics"]]


def test_only_a_stated_position_compares_an_item_with_all_others():
    lists, items = [["a", "b", "c"], ["d", "e"]], list("abcdef")
    assert never_compared(Rankings.from_orders(lists, items, "unseen")) == [["d", "e"], ["f"]]
    assert never_compared(Rankings.from_orders(lists, items, "below")) == []

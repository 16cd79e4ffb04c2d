"""Files that detection alone cannot explain: each is read rightly, or its error offers the right reading."""

import json
import random
import shlex
from collections import Counter
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from typer.testing import CliRunner

import raysamplers as rs
from raysamplers.cli.main import app
from raysamplers.data import dates, readings
from raysamplers.data.read import examine
from raysamplers.data.storage import Kind

CASES = Path(__file__).parents[1] / "cases"
EXPECTED = json.loads((CASES / "expected.json").read_text())


def answers(data):
    """How often each order is stated: by a ranker, in a group, or as a pair."""
    entries, found = data.entries, Counter()
    for row in range(data.n_rows):
        own = np.arange(entries.start[row], entries.start[row + 1])
        if entries.kind[row] == Kind.PAIRS:
            for at in own:
                pair = [data.items[entries.item[at]], data.items[entries.place[at]]]
                found[" = ".join(sorted(pair)) if data.tied[at] else " > ".join(pair)] += entries.count[row]
            continue
        groups = entries.group[own] if len(entries.group) else 0 * own
        for part in (own[groups == group] for group in set(groups)):
            tiers = [part[entries.place[part] == place] for place in sorted(set(entries.place[part]))]
            order = " > ".join(
                " = ".join(sorted(data.items[item] for item in entries.item[tier])) for tier in tiers
            )
            found[order] += entries.count[row]
    return found


def offered(path, **options):
    """The answers, or those of each reading that the error offers; and the error."""
    try:
        return [answers(rs.read(path, **options))], None
    except rs.InputError as error:
        return [answers(rs.read(path, **options | reading)) for reading in error.readings], error


CAUSES = {
    "alpaca.json": "column 'preference', value '1.02'",
    "doubles.csv": "'score1', 'score2' hold outcomes",
    "qualtrics_maxdiff.csv": "is a MaxDiff task",
    "sawtooth.csv": "not the items that each task showed",
    "unnamed_items.csv": "have no names for their items",
    "win_probabilities.csv": "a number of wins is whole",
}


@pytest.mark.parametrize(
    "name", [name for name, case in EXPECTED.items() if "answers" in case or name in CAUSES]
)
def test_a_case_is_read_or_offered_and_never_misread(name):
    case = EXPECTED[name]
    found, error = offered(CASES / name, **case.get("options", {}))
    if name in CAUSES:
        assert case["may_refuse"] and CAUSES[name] in str(error) and not found
        return
    assert {order: count for count, order in case["answers"]} in found, error
    if error is not None:
        assert "skip-invalid" not in str(error) and all(
            readings.flags(own) in str(error) for own in error.readings
        )
    else:
        account = examine(CASES / name, **case.get("options", {}))
        assert account.unranked == case.get("unranked", account.unranked)
        assert answers(rs.read(CASES / name, **case.get("options", {}) | account.options)) == found[0]


def test_the_cases_without_answers():
    assert rs.read(CASES / "emoji_column.csv").items == ["Pizza", "Soup", "🍣"]
    assert rs.read(CASES / "name_party.blt").items == ["Ann ASH", "Bob ELM", "Cy FIR"]
    assert rs.read(CASES / "qualtrics_numeric.csv").rankers[0] == "R_3"
    tasks = pl.read_csv(CASES / "maxdiff_positions_7.csv")
    assert answers(rs.read(CASES / "maxdiff_positions_7.csv")).total() == tasks.height
    assert "7 > 4 = 6 > 3" in answers(rs.read(CASES / "maxdiff_positions_7.csv"))
    ties = pl.read_csv(CASES / "tie_note.csv").filter(winner="tie")["count"].sum()
    assert f"{ties} ties set aside" in rs.read(CASES / "tie_note.csv", ties="drop").notes[0]


@pytest.mark.parametrize(
    "name", ["coded_outcome.csv", "leaderboard.csv", "rated_twice.csv", "chess.csv", "tricot.csv"]
)
def test_the_options_that_are_printed_can_be_typed(name):
    def inspect(*words):
        return CliRunner().invoke(app, ["inspect", str(CASES / name), "--format", "json", *words])

    try:
        options = examine(CASES / name).options
    except rs.InputError as error:
        options = error.readings[0]
    shown = json.loads(inspect(*shlex.split(readings.flags(options))).stdout)
    assert answers(rs.read(CASES / name, **shown["options"])) == answers(rs.read(CASES / name, **options))


TREES = ["Ash", "Elm", "Fir", "Oak", "Yew", "Lime"]


def written(layout, rng):
    """The names and the rows of a table in this layout, and the orders that it states."""
    orders, pick = [rng.sample(TREES, 6) for _ in range(rng.randint(12, 30))], rng.choice
    who, item = (
        pick(["judge", "user_id", "Respondent", "taster", "p"]),
        pick(["item", "model", "Sample", "tree_name"]),
    )
    side = pick(["team_{}", "Player {}", "{}_name", "contender{}"])
    a, b = (side.format(mark) for mark in pick(["AB", "12"]))
    sides = [rng.sample(order[:2], 2) for order in orders]
    won = [own[0] == order[0] for own, order in zip(sides, orders, strict=True)]
    shown = [rng.sample(order[:3], 3) for order in orders]
    if layout == "ranks":
        return TREES, [[order.index(tree) + 1 for tree in TREES] for order in orders], orders
    if layout == "orders":
        return list(map(pick(["Choice {}", "rank_{}", "Q4_{}"]).format, range(1, 7))), orders, orders
    if layout == "lists":
        return [pick(["order", "Your ranking"])], [[" > ".join(order)] for order in orders], orders
    if layout in ("long", "higher", "lower"):
        value = pick(
            {
                "long": ["rank", "position"],
                "higher": ["score", "accuracy", "value"],
                "lower": ["rmse", "value"],
            }[layout]
        )
        number = {
            "long": lambda at: at + 1,
            "higher": lambda at: 9.5 - at * 1.25,
            "lower": lambda at: 0.3 + at,
        }[layout]
        rows = [
            [f"r{n}", tree, number(order.index(tree))] for n, order in enumerate(orders) for tree in TREES
        ]
        return [who, item, value], rows, orders
    if layout == "tasks":
        rows = [
            [f"r{n // 3}", n % 3 + 1, tree, 1 - order.index(tree)]
            for n, order in enumerate(orders)
            for tree in shown[n]
        ]
        return (
            [who, pick(["task", "set", "q"]), item, pick(["pick", "value"])],
            rows,
            [own[:3] for own in orders],
        )
    if layout == "tricot":
        rows = [
            [*own, "ABC"[own.index(order[0])], "ABC"[own.index(order[2])]]
            for own, order in zip(shown, orders, strict=True)
        ]
        return [*(f"{item}_{mark}" for mark in "abc"), "best", "worst"], rows, [own[:3] for own in orders]
    names, outcome = {
        "winner": (["winner"], lambda own, first: [own[not first]]),
        "codes": ([pick(["result", "outcome"])], lambda own, first: [2 - first]),
        "score": ([pick(["FT", "result"])], lambda own, first: ["3-1" if first else "0-2"]),
        "scores": (
            [f"score_{mark}" for mark in ("AB" if "B" in b else "12")],
            lambda own, first: [3 * first, 1],
        ),
    }[layout]
    rows = [[*own, *outcome(own, first)] for own, first in zip(sides, won, strict=True)]
    return [a, b, *names], rows, [own[:2] for own in orders]


@pytest.mark.parametrize(
    "layout",
    [
        "ranks",
        "orders",
        "lists",
        "long",
        "higher",
        "lower",
        "tasks",
        "tricot",
        "winner",
        "codes",
        "score",
        "scores",
    ],
)
def test_random_files_give_their_answers_or_offer_them(layout, write):
    rng = random.Random(layout)
    for _ in range(8):
        names, rows, orders = written(layout, rng)
        kinds = {
            "age": lambda: rng.randint(18, 80),
            "region": lambda: rng.choice(["North", "South", "East"]),
            "submitted": lambda: f"2024-03-{rng.randint(10, 28)}",
            "remark": lambda: rng.choice(["", "fine by me", "too long", f"see note {rng.randint(1, 99)}"]),
            "kickoff": lambda: f"{rng.randint(12, 21)}:{rng.choice(['00', '15', '30', '45'])}",
            "zq7": lambda: round(rng.uniform(100, 900), 2),
        }
        for name in rng.sample(sorted(kinds), rng.randint(0, 3)):
            at, own = rng.choice([0, len(names)]), {}
            is_long = layout in ("long", "higher", "lower", "tasks")
            who = next(n for n, cell in enumerate(rows[0]) if cell == "r0") if is_long else None
            cells = [own.setdefault(row[who] if is_long else n, kinds[name]()) for n, row in enumerate(rows)]
            names = [*names[:at], name, *names[at:]]
            rows = [[*row[:at], cell, *row[at:]] for row, cell in zip(rows, cells, strict=True)]
        text = "\n".join(",".join(map(str, row)) for row in [names, *rows])
        found, error = offered(write(text))
        assert Counter(map(" > ".join, orders)) in found, (text[:300], error)


def test_tables_of_different_quantities_are_not_offered_as_ratings(read):
    rows = [f"{at % 5 + 1},{at % 7 + 1},{900 + at},{800 - at}" for at in range(20)]
    with pytest.raises(rs.InputError) as error:
        read("\n".join(["p,q,x,y", *rows]))
    assert not any(own.get("layout") == "ratings" or "unranked" in own for own in error.value.readings)
    data = read("i,j,w,l,t\na,b,2,1,3\nb,c,0,1,0", columns="item_a=i,item_b=j,wins_a=w,wins_b=l,draws=t")
    assert answers(data) == {"a > b": 2, "b > a": 1, "a = b": 3, "c > b": 1}


def test_a_slip_that_hides_the_layout_is_placed(read):
    text = (Path(__file__).parent.parent / "cases" / "lower_is_better.csv").read_text()
    with pytest.raises(rs.InputError, match="row 2, column 'rmse', value 'about 2'"):
        read(text.replace("2.271", "about 2"))
    assert read(text + "Total,,99\n") == read(text)
    tasks = "id,task,item,value\n" + "".join(f"{i},1,a,1\n{i},1,b,0\n{i},1,c,-1\n" for i in range(4))
    assert read(tasks.replace("-", "\u2212")) == read(tasks)


@pytest.mark.parametrize(("name", "start"), [("Time", "19:47"), ("KO", "20:00"), ("KO", "9:30")])
@pytest.mark.parametrize(("names", "result"), [("FTHG,FTAG", "{},{}"), ("Final", "{}:{}")])
def test_a_time_of_day_is_no_score(read, name, start, names, result):
    games = [("a", "b", 0, 2), ("b", "c", 1, 1), ("c", "a", 23, 20)]
    rows = [f"{start},{home},{away},{result.format(*score)}" for home, away, *score in games]
    found = read("\n".join([f"{name},HomeTeam,AwayTeam,{names}", *rows]))
    assert answers(found) == {"b > a": 1, "b = c": 1, "c > a": 1}


def test_named_scores_go_before_a_column_that_looks_like_them(read):
    text = "home,away,home_score,away_score,record\na,b,0,2,7-1\nb,c,1,0,2-6\n"
    assert answers(read(text)) == {"b > a": 1, "b > c": 1}


def contests(header, cells):
    """Twenty games that the earlier tree wins. `cells` has the number, the sides, and 1 or 0 for the first's win."""
    games = [(n, *(TREES[at % 6] for at in (n, n + 1 + n % 4))) for n in range(20)]
    won = [int(TREES.index(a) < TREES.index(b)) for _, a, b in games]
    rows = [",".join(map(str, cells(*game, first))) for game, first in zip(games, won, strict=True)]
    return "\n".join([header, *rows]), Counter(" > ".join(sorted(own, key=TREES.index)) for _, *own in games)


RIVALS = {
    "a,b,ages,victor": lambda n, a, b, won: [a, b, "18-21", a if won else b],
    "a,b,wins_a,wins_b,victor": lambda n, a, b, won: [a, b, 5, 2, a if won else b],
    "a,b,score_a,score_b,victor": lambda n, a, b, won: [a, b, 72 - 2 * won, 71, a if won else b],
    "team1,team2,score1,score2,winner": lambda n, a, b, won: [a, b, 72 - 2 * won, 71, 2 - won],
    "home,away,home_points,away_points,home_goals,away_goals": lambda n, a, b, won: [a, b, 9, 30, 2 * won, 1],
    "home,away,ht_home_goals,ht_away_goals,ft_home_goals,ft_away_goals": lambda n, a, b, won: [
        a,
        b,
        0,
        1,
        2 * won,
        1,
    ],
    "home,away,home_points,away_points,FT": lambda n, a, b, won: [a, b, 9, 30, f"{2 * won}-1"],
    "home,away,home_wins,away_wins,FT": lambda n, a, b, won: [a, b, 9, 30, f"{2 * won}:1"],
    "team_a,team_b,score_a,score_b,victor": lambda n, a, b, won: [a, b, -2 - 2 * won, -3, a if won else b],
    "x,y,score_x,score_y,victor": lambda n, a, b, won: [a, b, f'"9,{7 - 4 * won}"', '"9,5"', a if won else b],
    "day,Visitor,PTS,Host,PTS,Attend.": lambda n, a, b, won: [
        f"2024-01-{n + 1}",
        a,
        90 + 9 * won,
        b,
        95,
        9000 + n,
    ],
    "R_fighter,B_fighter,Winner": lambda n, a, b, won: [a, b, "Red" if won else "Blue"],
    "WTeamID,WScore,LTeamID,LScore": lambda n, a, b, won: [a if won else b, 70 + n, b if won else a, 60],
}


@pytest.mark.parametrize("header", RIVALS)
def test_a_result_that_another_column_contradicts_is_not_taken(write, header):
    text, truth = contests(header, RIVALS[header])
    assert truth in offered(write(text))[0]


@pytest.mark.parametrize(
    ("names", "against", "refused"),
    [("score", 18, False), ("score", 19, True), ("wins", 5, False), ("wins", 6, True)],
)
def test_how_often_a_column_may_name_the_loser(write, names, against, refused):
    text, truth = contests(
        f"team_a,team_b,{names}_a,{names}_b,favourite",
        lambda n, a, b, won: [a, b, won, 1 - won, a if won == (n >= against) else b],
    )
    found, error = offered(write(text))
    assert ("disagree on who won" in str(error)) == refused and truth in found


@pytest.mark.parametrize(("games", "refused"), [(4, False), (5, True)])
def test_a_contradiction_needs_five_games(write, games, refused):
    text, _ = contests("home,away,home_points,away_points,FT", lambda n, a, b, won: [a, b, 9, 30, "2-1"])
    _, error = offered(write("\n".join(text.splitlines()[: games + 1])))
    assert ("disagree on who won" in str(error)) == refused


@pytest.mark.parametrize(
    ("first", "second", "refused"), [(8, 3, True), (7, 3, False), (17, 3, True), (18, 2, False)]
)
def test_a_rival_column_names_a_side_in_most_games_and_each_in_over_a_tenth(write, first, second, refused):
    text, _ = contests(
        "a,b,wins_a,wins_b,note",
        lambda n, a, b, won: [a, b, 1, 2, a if n < first else b if n < first + second else "none"],
    )
    assert ("disagree on who won" in str(offered(write(text))[1])) == refused


def test_a_long_table_of_ballots_is_read_as_a_wide_one(read):
    ballots = [["a", "b", "c"], ["b", "$UNDERVOTE", "a"], ["c", "$OVERVOTE", "a"], ["a", "a", "c"]]
    ballots += [["$UNDERVOTE"] * 3, ["b", "$UNDERVOTE", "$UNDERVOTE"]]
    rows = [f"{n + 1},{at + 1},{own}" for n, ballot in enumerate(ballots) for at, own in enumerate(ballot)]
    long = read("\n".join(["ballot_id,rank,candidate", *rows]))
    assert long == read("\n".join(["rank1,rank2,rank3", *map(",".join, ballots)]))
    assert answers(long) == {"a > b > c": 1, "b > a": 1, "c": 1, "a > c": 1, "b": 1}
    assert "1 ballot with an overvote" in " ".join(long.notes)
    assert answers(read("\n".join(["ballot_id,rank,candidate", *rows, "1,2,d"])))["a"] == 1


def test_a_flag_for_the_first_side_is_offered(write):
    rows = [f"p{at // 4},{TREES[at % 3]},{TREES[(at + 1) % 3]},{int(at % 3 < 2)}" for at in range(12)]
    found, _ = offered(write("\n".join(["observer,condition_A,condition_B,is_A_selected", *rows])))
    assert {"Ash > Elm": 4, "Elm > Fir": 4, "Ash > Fir": 4} in found


@pytest.mark.parametrize(("bad", "doubted"), [(4, False), (7, True)])
def test_a_layout_that_most_rows_fail_is_doubted(read, bad, doubted):
    rows = ["1,2,3"] * (12 - bad) + ["1,2,x"] * bad
    with pytest.raises(rs.InputError) as error:
        read("\n".join(["tea,milk,gin", *rows]), layout="ranks")
    assert ("the layout may be another" in str(error.value)) == doubted


def test_measurements_are_offered_as_ratings_and_never_as_items(write):
    rows = [f"{at // 4},{at % 4},0.{at % 5 + 1},0.{at % 3 + 6},0.0{at % 2 + 1}" for at in range(24)]
    found, _ = offered(write("\n".join(["set,fold,Ash,Elm,Fir", *rows])))
    assert {"Elm > Ash > Fir": 24} in found and {"Fir > Ash > Elm": 24} in found
    assert not any("0." in order for own in found for order in own)


def test_a_ranker_that_fills_the_first_rows_is_offered(write):
    rows = [
        f"{day},{at + 1},p{(at + day) % 900},{5000 - at},{at % 9}" for day in (1, 2, 3) for at in range(900)
    ]
    found, _ = offered(write("\n".join(["issue,rank,player,points,tours", *rows])))
    assert any(own.total() == 3 and min(own).startswith("p1 > p2 > p3") for own in found)


def test_only_a_played_game_needs_a_date(read):
    games = (
        "date,home,away,home_score,away_score\n2024-01-01,a,b,1,0\n2024-01-02,b,c,1,0\n2024-01-03,c,a,2,2\n"
    )
    assert read(games + "TBD,a,c,,\n") == read(games + ",a,c,,\n") == read(games)
    undated = read(games + ",a,c,1,0\n")
    assert "time" not in undated.to_polars().columns and "is no date" in " ".join(undated.notes)


def test_the_marks_of_the_ballot_formats(read):
    abif = '{"title": "x"}\n=A:[Ann, Jr.]\n=B:Bo\n2: A/1, B/5, "C 3"/1 # by score\n3 * B > A = [C 3]\n'
    assert answers(read(abif, layout="abif")) == {"Bo > Ann, Jr. = C 3": 5}
    votes = "#/Candidates: A ; B ; C\n#/Implicit Ranking: false\n#/Weight Allowed: true\n"
    votes += "x, y || B > Z > A ^3 * 2 # six\n"
    assert answers(data := read(votes)) == {"B > A": 6} and data.entries.kind[0] == Kind.TIERS
    assert answers(read(votes.replace("Allowed: true", "Allowed: false"))) == {"B > A": 2}
    with pytest.raises(rs.InputError, match="line 5"):
        read(votes + "A < B\n")


def test_several_files_and_frames_are_read_as_one_file_is(write):
    header, rows = "id,rank1,rank2", ["7,a,b", "8,b,c", "7,d,a", "8,a,c"]
    parts = [
        write("\n".join([header, *own]), f"{name}.csv") for name, own in (("n", rows[:2]), ("s", rows[2:]))
    ]
    data = rs.read(parts)
    assert data.rankers == ["n/7", "n/8", "s/7", "s/8"] and set(answers(data)) == {
        "a > b",
        "b > c",
        "d > a",
        "a > c",
    }
    rated = [
        write(f"user,item,rating\n{own}", f"{n}.csv")
        for n, own in enumerate(["u,a,5\nu,b,3", "u,c,4\nv,a,1\nv,c,2"])
    ]
    assert answers(rs.read(rated)) == {"a > c > b": 1, "c > a": 1}
    with pytest.raises(rs.InputError, match="of one shape"):
        rs.read([parts[0], rated[0]])
    frame = pl.read_csv(CASES / "chess.csv")
    assert rs.read(frame) == rs.read(frame.to_pandas()) == rs.read(CASES / "chess.csv")
    assert "Rankers     4" in CliRunner().invoke(app, ["inspect", *map(str, parts)]).stdout


@pytest.mark.parametrize(
    "text",
    [
        "2020-08-13",
        "2020/8/13",
        "20200813",
        "13/08/2020",
        "8/13/20",
        "13.08.2020",
        "Thu Aug 13 2020",
        "13th August 2020",
        "13-Aug-20",
        "1597276800",
    ],
)
def test_dates_as_people_write_them(text):
    assert dates.times(pl.Series([text])) == (18487, True)


def test_times_of_day_seasons_and_unclear_dates():
    assert dates.times(pl.Series(["2020-08-13T06:00:00Z", "Aug 13, 2020 6:00 PM"]))[0].tolist() == [
        18487.25,
        18487.75,
    ]
    assert dates.times(pl.Series(["2019-20"])) == (2019, False) and dates.times(pl.Series(["7"])) == (
        7,
        False,
    )
    assert np.diff(dates.times(pl.Series(["01/02/2024", "13/02/2024"]))[0]) == 12
    with pytest.raises(rs.InputError, match="the day may come first, or the month"):
        dates.times(pl.Series(["01/02/2024", "03/02/2024"]))

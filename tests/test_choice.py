"""The model that `fit` takes when none is named, and what is kept of the data on the way."""

import json
import re
import shlex
from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from typer.testing import CliRunner

import raysamplers as rs
from raysamplers.cli.main import app
from raysamplers.workflow.choice import LONGEST_SHORT_LIST, MOST_REPEATS, RANKERS_A_FACTOR, choose
from tests.conftest import ROOT

CASES = ROOT / "tests" / "cases"
QUIET = {"seed": 1, "progress": False, "backend": "threads"}
SHORT = "--warmup 20 --draws 20 --seed 1"
KENDALL, THURSTONE = rs.Mallows("kendall"), rs.Thurstone()


def made(rankers=40, items=6, kind="complete", size=None, model=THURSTONE, **truth):
    return model.simulate(rankers, items, kind=kind, size=size, seed=1, **truth).data


def judged(people, pairs):
    """Each person goes round a cycle of three items, among four."""
    cycle = [("a", "b"), ("b", "c"), ("c", "a"), ("a", "d"), ("b", "d")][:pairs]
    return rs.Rankings.from_pairs([(who, *pair) for who in range(people) for pair in cycle], list("abcd"))


def counted(count):
    return rs.Rankings.from_orders([list("ab"), list("bc")], unranked="unseen", counts=[count, 1])


def described(data):
    return data.with_ranker_covariates({"ranker": data.rankers, "age": range(data.n_rows)})


def run(line, status=0):
    result = CliRunner().invoke(app, shlex.split(line), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


MANY, TASTES = LONGEST_SHORT_LIST + 1, rs.Thurstone(factors=1)
TABLE = {
    "complete": (made, KENDALL, replace(KENDALL, clusters=2)),
    "top": (lambda: made(kind="top", size=2), KENDALL, replace(KENDALL, clusters=2)),
    "gaps": (lambda: made(kind="gaps", size=3), THURSTONE, replace(KENDALL, clusters=2)),
    "races": (lambda: made(kind="subset", size=3), THURSTONE, replace(KENDALL, clusters=2)),
    "counted races": (lambda: counted(MOST_REPEATS + 1), THURSTONE, replace(KENDALL, clusters=2)),
    "more counted races": (lambda: counted(MOST_REPEATS + 2), KENDALL, replace(KENDALL, clusters=2)),
    "as many lists as items": (lambda: made(MANY, MANY), KENDALL, replace(KENDALL, clusters=2)),
    "fewer lists than items": (lambda: made(MANY - 1, MANY), THURSTONE, replace(KENDALL, clusters=2)),
    "few short lists": (lambda: made(3, MANY - 1), KENDALL, replace(KENDALL, clusters=2)),
    "votes": (lambda: made(kind="pairs", size=1), THURSTONE, rs.Thurstone(clusters=2)),
    "pairs off a ranking": (lambda: made(kind="pairs", size=8), THURSTONE, rs.Thurstone(clusters=2)),
    "a pair for each item": (lambda: judged(RANKERS_A_FACTOR, 4), TASTES, rs.Mallows("kendall", 2, mistakes=True)),
    "fewer pairs": (lambda: judged(RANKERS_A_FACTOR, 3), THURSTONE, rs.Mallows("kendall", 2, mistakes=True)),
    "fewer judges": (lambda: judged(RANKERS_A_FACTOR - 1, 4), THURSTONE, rs.Mallows("kendall", 2, mistakes=True)),
    "ratings": (lambda: made(60, 200, "ratings", 5), rs.Thurstone(factors=10), rs.Thurstone(clusters=2)),
    "ratings of few people": (lambda: made(10, 200, "ratings", 5), rs.Thurstone(factors=2), rs.Thurstone(clusters=2)),
    "ratings of fewer": (lambda: made(RANKERS_A_FACTOR - 1, 9, "ratings", 5), THURSTONE, replace(KENDALL, clusters=2)),
    "tasks": (lambda: made(40, 13, "best-worst", 6, TASTES), rs.Thurstone(factors=3), rs.Thurstone(clusters=2)),
    "ranker covariates": (lambda: described(made()), THURSTONE, replace(KENDALL, clusters=2)),
    "item covariates": (
        lambda: made().with_covariates({"item": made().items, "price": [1, 3, 2, 5, 4, 9]}),
        THURSTONE,
        rs.Thurstone(clusters=2),
    ),
}  # fmt: skip


@pytest.mark.parametrize("case", TABLE)
def test_the_table(case):
    build, one, two = TABLE[case]
    data = build()
    assert (choose(data).model, choose(data, 1).model, choose(data, 2).model) == (one, one, two)
    for model in (one, two, choose(data).searchable().model):
        model.admitted(data)


@pytest.mark.parametrize(
    ("case", "first"),
    [
        ("footrule_winner", "Damson"),
        ("default_fit_pairs", "Alder"),
        ("race_absent", "Alder"),
        ("even_record", "Cedar"),
    ],
)
def test_the_obvious_call_gives_the_right_answer(case, first):
    fit = rs.fit(rs.read(CASES / f"{case}.csv"), **QUIET)
    assert (fit.consensus()["item"][0], fit.warnings) == (first, [])
    assert fit.notes[0].startswith(f"Chose {fit.model!r}, because")
    # Twelve races leave a resample about one chance in twenty of another leader.
    assert re.search(f"{first} {'(probably )?' * (case == 'race_absent')}comes first", str(fit))
    if case == "even_record":
        assert 0.3 < fit.before("Birch", "Damson")["probability"].item() < 0.7


def level_league():
    rng, teams = np.random.default_rng(1), np.argwhere(~np.eye(20, dtype=bool))
    return dict(zip(("winner", "loser"), rng.permuted(teams, axis=1).T, strict=True))


def test_a_level_league_gets_level_odds():
    data, odds = rs.Rankings.from_pairs(level_league()), []
    for fit in (rs.fit(data, **QUIET), rs.Thurstone(item_scale=1).fit(data, **QUIET)):
        order = fit.consensus()["item"]
        odds.append(fit.predict({"item_a": order[:1], "item_b": order[-1:]})["probability"].item())
    assert odds[0] < 0.66 < odds[1]


@pytest.mark.parametrize("route", ["latent", "contests", "personal", "drift"])
def test_every_route_keeps_a_level_league_level(route):
    games = level_league()
    number = np.arange(len(games["winner"]))
    games |= {"week": number % 10} if route == "drift" else {}
    games |= {"tie": number % 50 == 0} if route == "contests" else {}
    games |= {"ranker": number % 100} if route == "personal" else {}
    data, spreads = rs.read(pl.DataFrame(games)), []
    for scale in (None, 1):
        model = rs.Thurstone(item_scale=scale, drift=route == "drift", factors=int(route == "personal"))
        fit = model.fit(data, warmup=200, draws=200, **QUIET)
        assert fit.details["route"] == route
        spreads.append(fit.draws["score"].std())
    assert spreads[0] < 0.25 < spreads[1]  # the true spread is 0


@pytest.mark.parametrize(("votes", "scale"), [(10, 1), (11, 0.3)])
def test_the_prior_of_contests_is_for_data_that_is_mostly_pairs(votes, scale):
    data = rs.Rankings.concat([made(10), made(votes, kind="pairs", size=1)])
    assert THURSTONE.item_prior(data) == (3, scale)
    assert rs.Thurstone(item_scale=2).item_prior(data) == (3, 2)


def test_a_judge_who_contradicts_themself_counts_as_separate_judgements():
    together = judged(3, 5)
    apart = rs.Rankings.from_pairs(together.to_polars().drop("ranker"), together.items)
    one, other = (
        rs.fit(data, draws=2000, **QUIET).summary().filter(parameter="score") for data in (together, apart)
    )
    error = np.hypot(*(own["sd"] / own["ess"].sqrt() for own in (one, other)))
    assert ((one["mean"] - other["mean"]).abs() < 4 * error).all()
    assert np.allclose(one["sd"], other["sd"], rtol=0.15)


@pytest.mark.parametrize(
    ("options", "model", "chosen"),
    [
        ("", KENDALL, True),
        ("--clusters 2", replace(KENDALL, clusters=2), True),
        ("--clusters 2 --psi 3", replace(KENDALL, clusters=2, psi=3), True),
        ("--model mallows", rs.Mallows(), False),
        ("--alpha-rate 0.5", rs.Mallows(alpha_rate=0.5), False),
        ("--clusters 2 --item-df 4", rs.Thurstone(clusters=2, item_df=4), False),
        ("--relevant 2", rs.PartitionMallows(2), False),
    ],
)
def test_what_is_named_wins(options, model, chosen, tmp_path):
    printed = run(f"fit {CASES / 'small_mixture.csv'} {options} {SHORT} --out {tmp_path}")
    assert rs.load(tmp_path).model == model
    assert printed.stderr.count(f"Chose {model!r}, because") == printed.stderr.count("Chose") == chosen


def test_map_compare_and_update_follow(tmp_path):
    votes, tasks = CASES / "even_record.csv", CASES / "best_worst_long.csv"
    assert [run(f"map {file} --seed 1").stdout.splitlines()[0] for file in (votes, tasks)] == [
        repr(THURSTONE),
        "Thurstone()",
    ]
    rows = json.loads(run(f"compare {votes} {SHORT} --format json").stdout)
    assert [row["model"] for row in rows] == [repr(THURSTONE), repr(KENDALL)]
    run(f"fit {CASES / 'footrule_winner.csv'} {SHORT} --out {tmp_path}")
    run(f"update {tmp_path} {votes}")
    assert rs.load(tmp_path).model == KENDALL


VOTES = "model_a,model_b,winner\n" + "x,y,tie\n" * 5 + "x,y,x\ny,z,y\nz,x,x\n"


def test_a_model_without_ties_sets_them_aside_with_a_count(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "votes.csv").write_text(VOTES)
    (tmp_path / "more.csv").write_text(VOTES + "z,y,z\n")
    assert "8 rankers" in run(f"fit votes.csv {SHORT}").stdout
    assert "5 ties set aside" in run("baseline votes.csv").stderr
    assert "5 ties set aside" in run(f"fit votes.csv --model mallows {SHORT} --out run").stderr
    assert "already has" in run("update run votes.csv", 2).stderr
    assert "5 ties set aside" in run("update run more.csv").stderr
    fit = rs.load("run")
    assert (fit.data.n_rankers, len(fit.data.entries.item), fit.data.tied.any()) == (7, 7, False)
    with pytest.warns(UserWarning, match="5 ties set aside"):
        assert fit.recommend(1, data=rs.read("votes.csv"))["ranker"].n_unique() == 8


def test_a_run_that_dropped_its_ties_drops_later_ones(tmp_path):
    (tmp_path / "votes.csv").write_text(VOTES)
    fit = THURSTONE.fit(rs.read(tmp_path / "votes.csv", ties="drop"), warmup=20, draws=20, **QUIET)
    pairs = {"winner": list("zy"), "loser": list("yx"), "tie": [0, 1]}
    later = [fit.update(rs.Rankings.from_pairs(pairs, ties=ties), progress=False) for ties in (None, "keep")]
    assert [own.data.tied.sum() for own in later] == [0, 1]


@pytest.mark.parametrize(("name", "kind"), [("raceId", "subset"), ("Heat", "subset"), ("judge", "top-k")])
def test_whoever_did_not_enter_a_race_is_unseen(name, kind, tmp_path):
    pl.read_csv(CASES / "race_absent.csv").rename({"raceId": name}).write_csv(tmp_path / "results.csv")
    assert rs.read(tmp_path / "results.csv").headline().endswith(f"({kind})")


@pytest.mark.parametrize(
    ("text", "offered"),
    [
        (
            "ranker,item,rank,own,age,date,order_id\n"
            + "".join(f"{r},i{k},{k},{k % 2},{20 + r},2020-01-0{r},{r}\n" for r in (1, 2) for k in (1, 2, 3)),
            ["--ranker-covariates age", "--answer-covariates own"],
        ),
        (
            "email,site,rank_1,rank_2,remark\n"
            + "".join(f"p{r}@x.org,{'NS'[r % 2]},{'a,b' if r % 3 else 'b,a'},said {r}\n" for r in range(6)),
            ["--ranker-covariates site"],
        ),
        ("model_a,model_b,winner,length_a,length_b\nx,y,x,1,2\ny,z,y,5,3\n", ["--answer-covariates length"]),
    ],
    ids=["long", "wide", "pairs"],
)  # fmt: skip
def test_columns_that_could_be_covariates_are_offered_and_then_used(text, offered, tmp_path):
    (file := tmp_path / "answers.csv").write_text(text)
    assert [note.split("(")[-1][:-2] for note in rs.read(file).notes if "could describe" in note] == offered
    printed = run(f"fit {file} {' '.join(offered)} {SHORT}")
    assert "Chose Thurstone(" in printed.stderr and "could describe" not in printed.stderr


def season(wins, losses):
    games = [("1-0" if n < wins else "0-1", n % 5, (n + 1 + n % 3) % 5) for n in range(wins + losses)]
    return "\n".join(["Team 1,FT,Team 2", *(f"club {a},{score},club {b}" for score, a, b in games)])


@pytest.mark.parametrize(
    ("wins", "losses", "noted"),
    [(65, 35, False), (66, 34, True), (1100, 900, False), (1101, 899, True), (34, 66, False)],
)
def test_a_first_side_that_mostly_wins_is_offered_home_advantage(wins, losses, noted, tmp_path):
    (file := tmp_path / "games.csv").write_text(season(wins, losses))
    assert any("--answer-covariates home" in note for note in rs.read(file).notes) == noted


def test_the_first_side_can_be_said_to_play_at_home(tmp_path):
    (file := tmp_path / "games.csv").write_text(season(70, 30))
    (more := tmp_path / "more.csv").write_text(season(3, 8))
    game = {"item_a": ["club 1"] * 2, "item_b": ["club 2"] * 2, "home": [1, -1]}
    with pytest.warns(UserWarning, match="no home advantage"):
        rs.fit(rs.read(file), **QUIET).predict(game)
    fit = rs.fit(rs.read(file, answer_covariates="home"), **QUIET).update(more, progress=False)
    at_home, away = fit.predict(game)["probability"]
    assert at_home - away > 0.2 and fit.data.n_rankers == 111


def test_the_best_worst_survey_keeps_its_people_and_the_gene_that_all_lists_have_leads(public_data):
    survey = rs.read(public_data / "issues_best_worst.csv")
    assert choose(survey).model.admitted(survey).n_rankers == 350
    first = rs.fit(rs.read(public_data / "prostate_genes.csv"), **QUIET).consensus().row(0, named=True)
    assert first["item"] == "HPN" and first["upper"] <= 10

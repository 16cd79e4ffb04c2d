"""What a user does with ties, tasks and covariates."""

import tracemalloc
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from scipy.special import ndtr
from typer.testing import CliRunner

import raysamplers as rs
from raysamplers.cli.main import app
from raysamplers.families.shared.routes import forced
from tests.checks import assert_same_draws
from tests.engine.jobs import as_many_nodes

CASES = Path(__file__).parent.parent / "cases"
QUIET = {"seed": 1, "progress": False, "backend": "threads"}
SHORT = {"chains": 2, "warmup": 60, "draws": 60, **QUIET}
TERMS = {"answer_effect": 0.8, "ranker_effect": [1, 0, 0, 0, -1], "seed": 1}


def run(*words):
    result = CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result


@pytest.fixture(scope="module")
def games():
    return rs.Thurstone().simulate(150, 5, kind="pairs", size=3, margin=0.7, **TERMS).data


@pytest.fixture(scope="module")
def tasks():
    return rs.Thurstone(factors=1).simulate(60, 8, kind="best-worst", size=8, taste_sd=1.5, seed=1)


def test_a_team_that_only_drew_ranks_beside_its_opponent():
    dropped, kept = (rs.read(CASES / "only_draws.csv", ties=ties) for ties in ("drop", None))
    assert "Oak" not in dropped.items and "ties set aside" in " ".join(dropped.notes)
    assert set(rs.Thurstone().fit(kept, **QUIET).consensus()["item"][:2]) == {"Ash", "Oak"}


@pytest.mark.parametrize("model", [rs.Mallows(mistakes=True), rs.Wand(cluster_rankers=False)], ids=repr)
def test_a_model_that_cannot_use_ties_sets_them_aside(model, games):
    dropped = rs.Rankings.from_pairs(games.to_polars(), games.items, ties="drop")
    taken = model.admitted(games)
    assert taken.to_polars()[:, :3].equals(dropped.to_polars())
    assert taken.notes[-1].startswith(f"{games.tied.sum()} ties set aside")
    assert rs.baseline(games).equals(rs.baseline(dropped))
    assert rs.compare(games, [model, rs.Thurstone()], **SHORT).scores()["loo_behind"].null_count() == 2


@pytest.mark.parametrize("factors", [0, 1])
def test_a_run_resumes_on_shards_and_reports(factors, games, tmp_path, monkeypatch):
    as_many_nodes(monkeypatch)
    model = rs.Thurstone(factors=factors)
    fit = model.fit(games, **SHORT)
    model.fit(games, shards=2, out=tmp_path, **SHORT | {"draws": 25})
    rs.resume(tmp_path, draws=60, backend="threads", progress=False)
    stored = rs.load(tmp_path)
    assert_same_draws(stored, fit)
    assert stored.data == games != games.with_ranker_covariates({"ranker": games.rankers, "w1": 0})
    asked = pl.DataFrame({"item_a": "item_2", "item_b": "item_3", "x1": [-1.0, 0, 1], "w1": 0})
    found = stored.predict(asked)
    assert found["probability"].is_sorted() and found["tie"].is_between(0.1, 0.5).all()
    assert stored.predict(asked.rename({"x1": "x1_a"}).with_columns(x1_b=0))["tie"].equals(found["tie"])
    ends = stored.predict({"item_a": ["item_5"] * 2, "item_b": ["item_1"] * 2, "w1": [-3, 3]})["probability"]
    assert ends[0] > 0.5 > ends[1]
    if not factors:
        page = stored.report(tmp_path / "report.html").read_text(encoding="utf-8")
        for words in ("comes first", "Two equal items tie", "1 more of", "rankers with more"):
            assert words in page


def test_a_run_with_latent_scores_goes_on_as_contests(tmp_path):
    data = rs.Rankings.from_pairs(
        {"winner": list("abbc"), "loser": list("bacb"), "count": [900, 400, 800, 300]}
    )
    with forced("latent"):
        first = rs.Thurstone().fit(data, out=tmp_path, **SHORT)
    score = rs.resume(tmp_path, draws=200, backend="threads", progress=False).draws["score"]
    np.testing.assert_array_equal(score[:, :60], first.draws["score"])
    np.testing.assert_allclose(
        score[:, 60:].mean(axis=(0, 1)), first.draws["score"].mean(axis=(0, 1)), atol=0.05
    )
    assert score[:, 60:].std(axis=1).min() > 0.015


def test_compare_asks_with_the_answers_covariates():
    data = (
        rs.Thurstone()
        .simulate(200, 5, kind="pairs", size=3, score=0, answer_effect=2, margin=0.3, seed=1)
        .data
    )
    assert rs.compare(data, rs.Thurstone(), warmup=50, draws=50, **QUIET).scores()["accuracy"][0] > 0.8


@pytest.mark.parametrize(
    "model", [rs.Mallows(), rs.Thurstone(), rs.Angle(), rs.PartitionMallows(3)], ids=repr
)
def test_every_family_that_takes_tiers_takes_tasks(model):
    fit = model.fit(rs.Thurstone().simulate(15, 6, kind="best-worst", size=4, seed=1).data, **SHORT)
    assert fit.data.rankers[:2] == ["1/1", "1/2"] and "each task counts as a ranker" in fit.data.notes[-1]
    assert fit.consensus()["item"][0] in ("item_1", "item_2")


def test_tasks_give_each_persons_own_scores(tasks):
    fit, personal = rs.Thurstone(factors=1).fit(tasks.data, **SHORT), tasks.parameters["personal"]
    a, b = np.triu_indices(8, 1)
    asked = [
        (ranker + 1, f"item_{i + 1}", f"item_{j + 1}")
        for ranker in range(60)
        for i, j in zip(a, b, strict=True)
    ]
    truth = ndtr((personal[:, a] - personal[:, b]).ravel() / np.sqrt(2))
    assert np.corrcoef(fit.predict(asked)["probability"], truth)[0, 1] > 0.95
    scores = rs.compare(tasks.data, [rs.Thurstone(), fit.model], warmup=60, draws=60, **QUIET).scores()
    assert scores["rank"].to_list() == [2, 1]


def test_ranker_covariates_describe_a_mixtures_clusters():
    model, rng = rs.Mallows(clusters=2), np.random.default_rng(1)
    made = model.simulate(200, 6, alpha=8, rho=[range(1, 7), range(6, 0, -1)], tau=[0.7, 0.3], seed=1)
    age, site = rng.normal(20 * made.clusters, 5), rng.choice(["north", "south", ""], 200)
    data = made.data.with_ranker_covariates({"ranker": made.data.rankers, "age": age, "site": site})
    table = model.fit(data, **SHORT).tables["cluster_covariates"]
    assert table["covariate"][:3].to_list() == ["age", "site=north", "site=south"]
    for cluster, _, mean, lower, upper, _ in table.filter(covariate="age").rows():
        own = age[made.clusters == cluster]
        assert mean == pytest.approx(own.mean(), abs=0.7)
        assert 0.8 < (upper - lower) / (3.92 * own.std() / np.sqrt(len(own))) < 1.5
    assert "ignores the ranker covariates" in " ".join(rs.Mallows().fit(data, **SHORT).notes)


@pytest.mark.parametrize("model", [rs.Thurstone(), rs.Mallows(), rs.Angle()], ids=repr)
def test_counted_votes_are_not_expanded(model):
    votes = {
        "winner": list("abbcac"),
        "loser": list("bacbca"),
        "count": np.array([20, 10, 20, 10, 25, 5]) * 10**5,
    }
    model.fit(rs.Rankings.from_pairs(votes | {"count": [500] * 6}), **SHORT)  # compiles
    tracemalloc.start()
    fit = model.fit(rs.Rankings.from_pairs(votes), **SHORT)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 9e6 and fit.consensus()["item"].to_list() == list("abc")


def test_the_commands(tmp_path):
    truth = "--margin 0.5 --answer-effect 1 --ranker-effect 1,0,0,-1"
    made = run(*f"simulate --model thurstone --kind pairs --items 4 --seed 1 {truth}".split())
    (file := tmp_path / "games.csv").write_text(made.stdout)
    flags = made.stderr.split("Read it with ")[1].strip(".\n").split()
    assert flags == ["--answer-covariates", "x1", "--ranker-covariates", "w1"]
    assert "Of answers  'x1'\nOf rankers  'w1'\nTies" in run("inspect", file, *flags).stdout
    assert (
        "margin"
        in run("fit", file, *flags, "--model", "thurstone", "--draws", 50, "--out", tmp_path / "run").stdout
    )
    assert run("summary", tmp_path / "run", "--table", "answer-effects", "--format", "csv").stdout.startswith(
        "covariate,mean"
    )

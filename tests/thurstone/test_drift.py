"""Scores that change with time."""

from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest
from scipy.special import log_ndtr, ndtr

import raysamplers as rs
from raysamplers.data import holdout
from raysamplers.data.times import is_dated, times_of
from raysamplers.families.thurstone.drift import paths, setup
from raysamplers.families.thurstone.leaderboard import POINTS
from raysamplers.workflow.choice import choose

pytestmark = pytest.mark.filterwarnings("ignore::raysamplers.ConvergenceWarning")
QUIET = {"seed": 1, "progress": False}
SHORT = {"chains": 2, "warmup": 300, "draws": 300, **QUIET}
DRIFT = rs.Thurstone(drift=True)


def exact(wins, losses, size=400_000):
    """Two items at the times 0, 1 and 3: the means of the last lead, and of the logs of the spread and the scale.

    Each draw of the priors gets its three leads from a heavy-tailed law near their likelihood.
    """
    rng, times = np.random.default_rng(0), np.array([0.0, 1, 3])
    variance, sd = 3 * 0.3**2 / rng.chisquare(3, size), np.abs(rng.normal(0, 0.5, size))
    scale, share = np.exp(rng.normal(0, 1, size)), (wins + 1) / (wins + losses + 2)
    grid = np.linspace(-8, 8, 4001)
    middle, width = np.interp(share, ndtr(grid / 2**0.5), grid), 2.2 / np.sqrt(wins + losses)
    noise = rng.standard_t(4, (size, 3))
    lead = middle + width * noise
    kept = np.exp(-np.abs(times[:, None] - times) / scale[:, None, None])
    covariance = 2 * (variance[:, None, None] + (sd**2)[:, None, None] * kept) + 1e-9 * np.eye(3)
    log = (
        log_ndtr(lead / 2**0.5) @ wins
        + log_ndtr(-lead / 2**0.5) @ losses
        + 2.5 * np.log1p(noise**2 / 4).sum(axis=1)
    )
    log -= 0.5 * (
        np.linalg.slogdet(covariance)[1]
        + (lead * np.linalg.solve(covariance, lead[..., None])[..., 0]).sum(1)
    )
    weight = np.exp(log - log.max())
    values, weight = np.column_stack([lead[:, 2], np.log(sd), np.log(scale)]), weight / weight.sum()
    return weight @ values, np.sqrt(weight**2 @ (values - weight @ values) ** 2)


@pytest.mark.parametrize("layout", ["pairs", "races"])
@pytest.mark.parametrize(
    ("wins", "losses"), [([3, 1, 1], [1, 2, 4]), ([300, 150, 60], [100, 250, 340])], ids=["weak", "strong"]
)
def test_two_items_match_importance_sampling(wins, losses, layout):
    table = pl.DataFrame(
        {"week": [0, 1, 3] * 2, "winner": [*"aaabbb"], "loser": [*"bbbaaa"], "count": wins + losses}
    )
    if layout == "races":
        table = table.with_row_index("race").unpivot(
            ["winner", "loser"], index=["race", "week", "count"], value_name="item"
        )
        table = table.with_columns(rank=1 + (pl.col("variable") == "loser")).drop("variable")
    fit = DRIFT.fit(rs.read(table), 4, 500, 3000, **QUIET)
    score = fit.draws["score"][:, :, 0]
    found = np.stack(
        [score[..., 0] - score[..., 1], np.log(fit.draws["drift_sd"]), np.log(fit.draws["drift_time"])], -1
    )
    batches = found.reshape(40, -1, 3).mean(axis=1)
    truth, error = exact(np.array(wins), np.array(losses))
    assert fit.data.items == ["a", "b"]
    assert np.abs((batches.mean(axis=0) - truth) / np.hypot(error, batches.std(axis=0) / 40**0.5)).max() < 4


def test_the_factor_is_a_square_root_of_the_inverse_precision():
    times, weight = np.array([0.0, 1, 3, 4]), np.array([2.0, 0, 5, 1])
    gaps, gap, uses = np.unique(np.diff(times, prepend=-np.inf), return_inverse=True, return_counts=True)
    own = paths.Paths(np.array([0, 4]), gap.astype(np.uint32), gaps, uses, weight, np.array([8.7]))
    prior = np.linalg.inv(0.3**2 * np.exp(-np.abs(times[:, None] - times) / 2))
    precision, factor = prior + np.diag(weight) - np.outer(weight, weight) / 8.7, paths.new_factor(own)
    logs, (root, turned, inverse) = paths.factorise(own, factor, 0.3, 2.0), np.tile(np.eye(4), (3, 1, 1))
    for function, rows in ((paths.colour, root), (paths.whiten, turned), (paths.uncolour, inverse)):
        for row in rows:
            function(own, factor, row)
    assert root.T @ root == pytest.approx(np.linalg.inv(precision))
    assert turned == pytest.approx(root.T) and inverse @ root == pytest.approx(np.eye(4))
    assert logs == pytest.approx((np.linalg.slogdet(prior)[1] - np.linalg.slogdet(precision)[1]) / 2)


def league(sd, games=3000, teams=12, weeks=30):
    """Results, and each week's true scores."""
    rng, path = np.random.default_rng(3), np.zeros((weeks, teams))
    for week in range(weeks):
        path[week] = rng.normal(0.9 * path[week - 1], sd * 0.19**0.5) if week else rng.normal(0, sd, teams)
    truth, week, a = (
        path + rng.normal(0, 0.7, teams),
        np.sort(rng.integers(weeks, size=games)),
        rng.integers(teams, size=games),
    )
    b = (a + rng.integers(1, teams, games)) % teams
    won = rng.normal(truth[week, a] - truth[week, b], 2**0.5) > 0
    days = [date(2024, 1, 1) + timedelta(7 * int(own)) for own in week]
    return pl.DataFrame({"date": days, "winner": np.where(won, a, b), "loser": np.where(won, b, a)}), truth


@pytest.fixture(scope="module")
def moving():
    table, truth = league(0.8)
    return DRIFT.fit(rs.read(table), **SHORT), truth


def test_planted_paths_lie_in_their_bands(moving):
    fit, truth = moving
    history = fit.tables["history"]
    week = ((history["time"] - date(2024, 1, 1)).dt.total_days() // 7).to_numpy()
    own = (truth - truth[-1].mean())[week, history["item"].cast(int).to_numpy()]
    assert 0.9 < ((history["lower"].to_numpy() < own) & (own < history["upper"].to_numpy())).mean() < 1
    assert np.corrcoef(history["mean"], own)[0, 1] > 0.9
    assert np.quantile(fit.draws["drift_sd"], 0.005) < 0.8 < np.quantile(fit.draws["drift_sd"], 0.995)
    assert "half of it fades in" in repr(fit) and repr(fit).index("Leaderboard") < repr(fit).index(
        "Consensus"
    )


def test_without_drift_it_is_the_static_fit():
    data = rs.read(league(0)[0])
    fit, still = DRIFT.fit(data, **SHORT), rs.Thurstone().fit(data, **SHORT)
    own, theirs = (one.draws["score"].reshape(-1, 12) for one in (fit, still))
    assert np.abs(own.mean(axis=0) - theirs.mean(axis=0)).max() < theirs.std(axis=0).mean()
    assert own.std(axis=0).mean() < 1.4 * theirs.std(axis=0).mean() and "no clear sign" in repr(fit)
    board = still.tables["leaderboard"]
    assert board["rating"].mean() == pytest.approx(1500) and board["games"].sum() == 6000
    assert ndtr(200 / POINTS / 2**0.5) == pytest.approx(1 / (1 + 10**-0.5), abs=0.01)


def test_a_forecast_fades_to_the_constants_and_the_past_follows_the_history(moving):
    fit, truth = moving
    change = truth[-1] - truth[0]
    a, b = int(change.argmax()), int(change.argmin())
    asked = pl.DataFrame(
        {"item_a": a, "item_b": b, "time": ["2024-01-01", "2024-07-22", "2024-09-01", "2060-01-01"]}
    )
    past, now, soon, far = fit.predict(asked)["probability"]
    assert now == fit.predict(asked.drop("time"))["probability"][0] and past < far < soon < now
    constant = fit.draws["constant"][..., [fit.data.items.index(str(own)) for own in (a, b)]]
    noise = np.sqrt(2 + 2 * fit.draws["drift_sd"] ** 2)
    assert far == pytest.approx(ndtr((constant[..., 0] - constant[..., 1]) / noise).mean(), abs=0.005)
    with pytest.raises(rs.InputError, match="times are dates"):
        fit.predict(asked.with_columns(time=2025))


def test_a_run_is_stored_resumed_updated_checked_and_drawn(moving, tmp_path):
    fit, _ = moving
    assert rs.load(fit.save(tmp_path / "run")).tables["history"].equals(fit.tables["history"])
    longer = rs.resume(tmp_path / "run", draws=320, progress=False)
    assert np.array_equal(longer.draws["score"], DRIFT.fit(fit.data, **SHORT | {"draws": 320}).draws["score"])
    (tmp_path / "next.csv").write_text("date,winner,loser\n2024-07-29,new,3\n2024-07-29,4,new\n")
    newer = fit.update(tmp_path / "next.csv", progress=False)
    assert (
        newer.tables["leaderboard"].filter(item="new")["games"].item() == 2 and "2024-07-29" in newer.notes[0]
    )
    assert not fit.check()["flagged"].any() and len(fit.plot("history", items=["3", "4"]).axes) == 2
    assert "Scores over time" in fit.report(tmp_path / "report.html").read_text()


def test_compare_holds_out_the_future(moving):
    data = moving[0].data
    split = holdout.split(data, 0.2, 1)
    assert split.questions["time"].cast(int).min() > times_of(split.training).max()
    assert 0.15 < split.questions.height / data.n_rankers <= 0.2
    assert rs.compare(data, [rs.Thurstone(), DRIFT], **SHORT).scores()["rank"].to_list() == [2, 1]


def test_a_short_lucky_record_does_not_lead():
    table = league(0.1, 1500)[0].cast({"winner": str, "loser": str})
    guests = [(table["date"][-1], *game) for at in range(12) for game in [(f"{at}", f"guest{at}")] * 3]
    lucky = [(table["date"][-1], "lucky", f"guest{at}") for at in range(5)]
    data = rs.read(pl.concat([table, pl.DataFrame(guests + lucky, table.schema, orient="row")]))
    assert DRIFT.fit(data, **SHORT).tables["leaderboard"].filter(item="lucky")["rank"].item() > 6


def test_which_files_are_dated(tmp_path):
    def read(text, **options):
        (tmp_path / "data.csv").write_text(text.replace(" ", "\n"))
        return rs.read(tmp_path / "data.csv", **options)

    games = "{},winner,loser {},a,b {},b,c {},c,a"
    for cells in (("Date", "30/01/24", "01/02/24", "02/02/24"), ("season", "2019-20", "2020-21", "2021-22")):
        assert choose(read(games.format(*cells))).model == rs.Thurstone(drift=True)
    assert not is_dated(read(games.format("round", 1, 2, 2))) and not is_dated(
        read(games.format("round", 1, 2, "final"))
    )
    with pytest.raises(rs.InputError, match=r"row 2.*the day may come first, or the month") as error:
        read(games.format("date", "03/01/24", "01/02/24", "02/02/24"))
    assert error.value.readings == [{"ignore": "date"}]
    survey = "id,date,A,B,C x,2024-01-01,1,2,3 y,2024-02-01,2,1,3 z,2024-03-01,3,2,1"
    assert not is_dated(read(survey)) and choose(
        named := read(survey, columns={"time": "date"})
    ).model == rs.Thurstone(drift=True)
    assert DRIFT.fit(named, **SHORT).tables["history"].height == 9
    with pytest.raises(rs.InputError, match="at least 3 different times"):
        DRIFT.fit(read(survey))


@pytest.mark.parametrize("count", [setup.MOST_TIMES, setup.MOST_TIMES + 1])
def test_the_grid_keeps_few_times_and_spaces_many_evenly(count):
    times = np.arange(count) ** 2.0
    grid, at = setup.grid_of(times)
    assert len(grid) == setup.MOST_TIMES and np.array_equal(grid[at], times) == (count == setup.MOST_TIMES)
    assert grid[-1] == times[-1] and np.abs(grid[at] - times).max() <= times[-1] / 238

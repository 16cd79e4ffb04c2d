"""Refits to resamples of the people, and sampling weights."""

from itertools import permutations

import numpy as np
import polars as pl
import pytest

import raysamplers as rs
from raysamplers.data import weights
from raysamplers.data.rows import with_counts
from raysamplers.engine import clock
from raysamplers.fitting import resampling
from raysamplers.kernels.rng import stream_key
from raysamplers.posterior import words

pytestmark = pytest.mark.filterwarnings("ignore::raysamplers.ConvergenceWarning")
QUIET = {"seed": 1, "progress": False}
SHORT = {"warmup": 200, "draws": 200, **QUIET}
FORWARD, BACK = list("ABCD"), list("DCBA")


def resample(data, number):
    seed = stream_key(1, "resample", number) % 2**31
    return weights.resampled(data, np.random.default_rng(seed))[0]


def camps(first, second):
    return rs.Rankings.from_orders([FORWARD] * first + [BACK] * second)


@pytest.mark.parametrize("rankers", [12, 3000])
def test_the_pooled_draws_are_the_mean_of_the_resamples_exact_posteriors(rankers):
    noise = np.random.default_rng(2).normal(0, 0.3, (rankers, 4)) * [1, 4, 1, 1]
    data = rs.Rankings.from_orders((noise + np.array([0, 0.5, 0.52, 1])).argsort().tolist(), range(4))
    model, count = rs.Mallows(alpha_shape=1.0, alpha_rate=1.0), 30
    fit = model.fit(data, 4, 200, 300, 3, resamples=count, **QUIET)
    orders, alpha = np.array(list(permutations(range(4)))), np.linspace(1e-5, 8, 8000)[:, None]
    log_z = np.log(np.exp(-alpha / 4 * np.abs(orders - orders[0]).sum(axis=1)).sum(axis=1, keepdims=True))
    exact = []
    for own in (resample(data, number) for number in range(count)):
        ranks = own.entries.item.reshape(-1, 4).argsort(axis=1)
        distance = np.abs(ranks - orders[:, None]).sum(axis=2) @ own.entries.count
        log = -alpha / 4 * distance - rankers * log_z - alpha
        mass = np.exp(log - log.max()).sum(axis=0)
        exact.append(mass @ (orders[:, :, None] == np.arange(4)).reshape(24, 16) / mass.sum())
    error = np.sqrt((np.array(exact) * (1 - np.array(exact))).mean(axis=0) / (count * 40)) + 1e-3
    table = fit.rank_probabilities()
    assert np.abs((table["resampled_probability"].to_numpy() - np.mean(exact, axis=0)) / error).max() < 4
    assert np.abs((table["probability"].to_numpy() - np.mean(exact, axis=0)) / error).max() > 6


@pytest.mark.parametrize(
    ("model", "name"),
    [
        (rs.Mallows(), "alpha"),
        (rs.Thurstone(), "score"),
        (rs.Angle(), "theta"),
        (rs.Wand(cluster_rankers=False), "skill"),
        (rs.PartitionMallows(3), "mean_gamma"),
    ],
    ids=repr,
)
def test_a_refit_has_the_posterior_of_a_long_fit_to_its_resample(model, name):
    data = rs.Thurstone().simulate(60, 12, kind="top", size=6, seed=3).data
    fit = model.fit(data, 2, 300, 160, 4, resamples=8, **QUIET)
    long = [model.fit(resample(data, number), 1, 400, 400, **QUIET).draws[name][0] for number in range(8)]
    mean, sd = np.mean(long, axis=1), np.std(long, axis=1)
    own = fit.results.resampled[name].reshape(8, 40, *mean.shape[1:]).mean(axis=1)
    assert (
        np.square((own - mean) / sd).mean()
        < 0.2
        < np.square((fit.draws[name].mean(axis=(0, 1)) - mean) / sd).mean()
    )


def test_two_camps_leave_the_consensus_as_unsure_as_the_count_of_their_members():
    fit = rs.Mallows().fit(rs.Rankings.from_orders([FORWARD, list("BACD")], counts=[520, 480]), **QUIET)
    own, pooled = fit.before("A", "B").select("probability", "resampled_probability").row(0)
    assert own > 0.999 and 0.75 < pooled < 0.99  # 520 of 1,000 is a majority with probability 0.90
    assert f"(probability {pooled:.2f})" in "".join(words.answer(fit)[0][0])
    assert "1-2" in repr(fit) and fit.consensus()["upper"][0] == 1
    assert fit.top_k(1)["resampled_probability"][0] == pooled


def test_resampling_changes_nothing_of_the_posterior_and_is_saved_and_repeated(tmp_path):
    data = rs.Mallows().simulate(30, 6, seed=1).data
    fit, plain = (
        rs.Mallows().fit(data, out=tmp_path / "run", **QUIET),
        rs.Mallows().fit(data, resamples=0, **QUIET),
    )
    assert fit.settings["resamples"] == resampling.RESAMPLES and "resamples" not in plain.settings
    assert fit.consensus().select(plain.consensus().columns).equals(plain.consensus())
    for again in (
        rs.load(tmp_path / "run"),
        rs.resume(tmp_path / "run", progress=False),
        rs.Mallows().fit(data, **fit.settings, cpus=1, progress=False),
    ):
        assert again.consensus().equals(fit.consensus()) and again.summary().equals(fit.summary())
        assert sum("resample" in note for note in again.notes) == 1


def test_who_is_resampled():
    def resamples(model, data, **options):
        return model.fit(data, **QUIET | options).settings.get("resamples", 0)

    assert resamples(rs.Mallows(), camps(7, 3)) and not resamples(rs.Mallows(), camps(7, 3), draws=100)
    few = rs.Mallows().fit(camps(7, 2), **QUIET)
    assert not few.results.resampled and "With 9 rankers, resampling would say little" in few.notes[-1]
    assert resamples(rs.Mallows(), camps(3, 1), resamples=3) == 3
    lone, several = (rs.Thurstone().simulate(40, 4, kind="pairs", size=size, seed=1).data for size in (1, 2))
    assert not resamples(rs.Thurstone(), lone) and resamples(rs.Thurstone(), several)


@pytest.mark.parametrize("size", [3, 4])
def test_personal_scores_are_resampled_once_people_answer_a_quarter_of_the_items(size):
    model = rs.Thurstone(factors=1)
    assert model.is_calibrated(model.simulate(60, 16, kind="ratings", size=size, seed=1).data) == (size < 4)


def test_a_persons_tasks_go_together_and_a_count_is_so_many_people():
    tasks = rs.Mallows().usable(rs.Thurstone().simulate(12, 6, kind="best-worst", size=3, seed=1).data)
    drawn = weights.resampled(tasks, np.random.default_rng(1))[0]
    each = pl.DataFrame({"person": drawn.labels.str.split("/").list[0], "count": drawn.entries.count})
    assert set(each.group_by("person", "count").len()["len"]) == {3}
    assert drawn.n_rankers == 36 and weights.respondents(tasks) == 12
    tally = with_counts(camps(1, 1), np.array([600, 400]))
    counts = [
        weights.resampled(tally, np.random.default_rng(seed))[0].entries.count[0] for seed in range(400)
    ]
    assert np.std(counts) == pytest.approx(240**0.5, rel=0.15)


@pytest.mark.parametrize(("done", "kept"), [(9, None), (10, 10)])
def test_the_time_limit_keeps_the_first_resamples_if_they_are_enough(monkeypatch, done, kept):
    real = resampling.refit

    def refit(origin, number):
        if number >= done:
            raise clock.OutOfTime
        return real(origin, number)

    monkeypatch.setattr(resampling, "refit", refit)
    fit = rs.Mallows().fit(camps(9, 3), **QUIET)
    assert fit.settings.get("resamples") == kept
    assert ("the model's alone" in repr(fit).replace("\n", " ")) == (kept is None)
    heavy = rs.Mallows().fit(weights.with_weights(camps(9, 3), np.linspace(1, 2, 12)), **QUIET)
    assert heavy.verdict.startswith("Converged") == bool(kept)


def test_clusters_keep_their_numbers_and_their_weights_and_members_get_intervals():
    made = rs.Mallows(clusters=2).simulate(120, 6, seed=4, alpha=[6, 6], tau=[0.5, 0.5])
    age = np.random.default_rng(1).normal(10.0 * made.clusters, 3)
    data = made.data.with_ranker_covariates({"ranker": made.data.rankers, "age": age})
    fit = rs.Mallows(clusters=2).fit(data, resamples=20, **SHORT)
    assert np.abs(fit.results.resampled["rho"].mean(axis=0) - fit.results.pooled_rho.mean(axis=0)).max() < 0.5
    for table in (fit.summary().filter(parameter="tau"), fit.tables["cluster_covariates"]):
        assert ((table["resampled_lower"] < table["mean"]) & (table["mean"] < table["resampled_upper"])).all()
        ratio = (table["resampled_upper"] - table["resampled_lower"]) / (table["upper"] - table["lower"])
        assert 1.05 < ratio.mean() < 1.9


def survey(tmp_path, values, name="weight"):
    """Five heavy rankers against nine light ones."""
    rows = [[1, 2, 3, 4]] * 5 + [[4, 3, 2, 1]] * 9
    lines = [
        f"{at},{value},{','.join(map(str, row))}"
        for at, (value, row) in enumerate(zip(values, rows, strict=True))
    ]
    (path := tmp_path / "survey.csv").write_text("\n".join([f"id,{name},A,B,C,D", *lines]))
    return path


WEIGHTS = np.array([2.478, 2.12, 2.296, 2.46, 2.2, *np.linspace(0.2, 0.36, 9).round(2)])


def test_weights_decide_the_estimate_and_their_scale_decides_nothing(tmp_path):
    data = rs.read(survey(tmp_path, WEIGHTS))
    scaled = rs.read(survey(tmp_path, np.rint(1000 * WEIGHTS).astype(int), "w"), columns={"weight": "w"})
    fit, again = (rs.fit(own, **QUIET) for own in (data, scaled))
    assert fit.consensus()["item"][0] == "A" and fit.consensus().equals(again.consensus())
    assert fit.details["effective_sample_size"] == pytest.approx(
        WEIGHTS.sum() ** 2 / (WEIGHTS**2).sum(), 1e-5
    )
    assert fit.consensus()["probability"].equals(fit.consensus()["resampled_probability"])
    assert fit.rankers().height == 14 and fit.verdict.startswith("Converged")
    for method in ("borda", "mc3", "plackett-luce"):
        assert rs.baseline(data, method)["item"][0] == "A"
    assert rs.baseline(data)["score"][0] == pytest.approx(
        np.average([1] * 5 + [4] * 9, weights=WEIGHTS), 1e-3
    )
    assert rs.Mallows().map(data, **QUIET).consensus()["item"][0] == "A"
    loaded = rs.load(fit.save(tmp_path / "run"))
    assert loaded.data == data != scaled and loaded.consensus().equals(fit.consensus())
    with pytest.raises(rs.InputError, match="resamples cannot be 0"):
        rs.fit(data, resamples=0)
    with pytest.raises(rs.InputError, match="no evidence"):
        fit.log_evidence()


def test_check_compare_and_update_respect_weights(tmp_path):
    data = weights.with_weights(camps(100, 300), np.repeat([9.0, 0.1], [100, 300]))
    fit = rs.Mallows().fit(data, resamples=10, **SHORT)
    with pytest.warns(rs.MisfitWarning):
        first = fit.check().filter(statistic="first choice", label="A")
    assert first["observed"].item() == pytest.approx(900 / 930, abs=0.02)
    plain, heavy = (rs.compare(own, rs.Mallows(), **SHORT).scores() for own in (camps(100, 300), data))
    assert heavy["log_loss"][0] < plain["log_loss"][0] / 2
    newer = fit.update(weights.with_weights(camps(0, 20), np.full(20, 500.0)), progress=False)
    assert newer.consensus()["item"][0] == "D" and newer.settings["resamples"] == 10
    with pytest.raises(rs.InputError, match="Only some of the rankers have sampling weights"):
        fit.update(camps(3, 0), progress=False)


def test_weighted_intervals_cover_the_population_and_unweighted_ones_do_not():
    rng, scores = np.random.default_rng(5), np.array([[0.9, 0.6, 0.3, 0, -0.3], [-0.9, 0.2, -0.2, 0.8, 0.4]])

    def sample(share, size):
        group = rng.random(size) < share
        noisy = rng.normal(scores[group.astype(int)])
        return rs.Rankings.from_orders(np.argsort(-noisy).tolist(), range(5)), group

    truth, covered = rs.Mallows("kendall").map(sample(0.2, 50_000)[0], **QUIET).parameters["rho"][0], []
    for _ in range(6):
        data, group = sample(0.7, 400)
        for own in (weights.with_weights(data, np.where(group, 0.2 / 0.7, 0.8 / 0.3)), data):
            table = rs.Mallows("kendall").fit(own, resamples=30, **SHORT).consensus().sort("item")
            covered.append(
                (table["resampled_lower"].to_numpy() <= truth)
                & (truth <= table["resampled_upper"].to_numpy())
            )
    assert np.mean(covered[::2]) >= 0.94 and np.mean(covered[1::2]) < 0.6


@pytest.mark.parametrize(
    "model",
    [
        rs.Mallows(clusters=2),
        rs.Thurstone(mixture=True),
        rs.Wand(),
        rs.Angle(clusters=2),
        rs.Thurstone(factors=1),
    ],
    ids=repr,
)
def test_weights_move_the_groups_shares(model):
    made = rs.Mallows(clusters=2).simulate(
        40, 6, seed=1, alpha=[9, 9], rho=[[1, 2, 3, 4, 5, 6], [6, 5, 4, 3, 2, 1]]
    )
    data = weights.with_weights(made.data, np.where(made.clusters == 1, 3.0, 0.7))
    fit, share = model.fit(data, resamples=12, **SHORT), weights.shares(data) @ (made.clusters == 1)
    assert fit.consensus()["item"][0] == data.items[0] and fit.rankers().height == 40
    if "tau" in fit.draws:
        first = fit.results.pooled_rho[:, :, 0].mean(axis=0) < 3
        assert fit.draws["tau"].mean(axis=(0, 1)) @ first == pytest.approx(share, abs=0.1)
    asked = {"item_a": data.items[:1], "item_b": data.items[-1:]}
    plain = model.fit(made.data, **SHORT)
    assert fit.predict(asked)["probability"][0] > plain.predict(asked)["probability"][0] + 0.05


@pytest.mark.parametrize(
    ("bad", "message"), [("", "row 3.*from 0 up"), ("-1.5", "row 3.*from 0 up"), ("x", "row 3")]
)
def test_a_missing_or_negative_weight_is_refused(tmp_path, bad, message):
    with pytest.raises(rs.InputError, match=message):
        rs.read(survey(tmp_path, [2.5, bad, *WEIGHTS[2:]]))


def test_a_weight_of_zero_leaves_its_ranker_out(tmp_path):
    data = rs.read(survey(tmp_path, [2.5, 0, *WEIGHTS[2:]]))
    assert data.n_rankers == 13 and "1 row with a weight of 0 set aside: '1'." in data.notes


def test_whole_weights_are_counts_only_in_a_tally(tmp_path):
    with pytest.raises(rs.InputError, match=r"--columns weight=weight.*--columns count=weight"):
        rs.read(survey(tmp_path, [3] * 5 + [1] * 9))
    assert rs.read(survey(tmp_path, [3] * 5 + [1] * 9), columns={"count": "weight"}).n_rankers == 24
    (path := tmp_path / "tally.csv").write_text("weight,A,B,C\n15,1,2,3\n9,3,2,1\n")
    assert rs.read(path).n_rankers == 24


def test_weights_are_noticed_in_long_tables_only_if_they_go_with_the_ranker(tmp_path):
    path = tmp_path / "long.csv"
    path.write_text("ranker,item,rank,weight\nx,A,1,1.5\nx,B,2,1.5\ny,B,1,0.5\ny,A,2,0.5\n")
    rs.read(path).to_polars().write_csv(tmp_path / "again.csv")
    assert weights.shares(rs.read(path)) == pytest.approx([0.75, 0.25]) and rs.read(
        tmp_path / "again.csv"
    ) == rs.read(path)
    path.write_text("ranker,item,rank,weight\nx,A,1,55.5\nx,B,2,57.5\ny,B,1,56.5\ny,A,2,58.5\n")
    assert not weights.is_weighted(rs.read(path))
    path.write_text("Price,Weight,Battery\n1,2.5,2.5\n2,1,3\n3,2,1\n")
    assert rs.read(path).items == ["Price", "Weight", "Battery"]


# Last, since any later fit would find the Ray session.
def test_refits_are_the_same_on_ray(ray_session):
    data = rs.Mallows().simulate(30, 6, seed=1).data
    on = [rs.Mallows().fit(data, resamples=4, backend=backend, **SHORT) for backend in ("ray", "threads")]
    assert np.array_equal(*(fit.results.resampled["alpha"] for fit in on))

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import raysamplers as rs
from tests import naive
from tests.mallows import enumeration


@pytest.mark.parametrize("seed", range(10))
def test_kendall_finds_the_enumerated_optimum_on_eight_items(seed):
    rng, every = np.random.default_rng(seed), naive.permutations(8)
    rankings = np.array([rng.permutation(8) for _ in range(rng.integers(3, 30))])
    before = (rankings[:, :, None] < rankings[:, None]).sum(axis=0)
    totals = np.einsum("pab,ab->p", every[:, :, None] > every[:, None], before)
    best = rs.Mallows("kendall").map(rs.Rankings.from_ranks(rankings + 1), seed=1, progress=False)
    assert (
        sum(naive.distance(best.parameters["rho"][0] - 1, ranking, "kendall") for ranking in rankings)
        == totals.min()
    )
    assert best.solutions()["reached"].sum() == 16


@pytest.mark.parametrize("kind", ["complete", "top-k", "ratings", "pairs", "counts"])
@pytest.mark.parametrize("distance", naive.DISTANCES)
def test_the_mode_equals_enumeration(distance, kind):
    model, data = rs.Mallows(distance, alpha_rate=0.5), enumeration.samples(4)[kind]

    def log_likelihoods(alpha):
        return (
            np.log(enumeration.ranking_law(model, 4, [alpha])[0] @ enumeration.answer_law(data))
            @ data.entries.count
        )

    mode = -minimize_scalar(lambda alpha: 0.5 * alpha - log_likelihoods(alpha).max(), bounds=(0, 30)).fun
    best = model.map(data, starts=8, seed=1, progress=False)
    alpha, at = (
        best.parameters["alpha"][0],
        naive.permutations(4).tolist().index(list(best.parameters["rho"][0] - 1)),
    )
    assert best.log_likelihood == pytest.approx(
        log_likelihoods(alpha)[at], abs=1e-4 + 6 * best.standard_error
    )
    # With imputed rankings alpha has Monte Carlo error, which costs a little of the height.
    assert log_likelihoods(alpha)[at] - 0.5 * alpha > mode - (1e-3 if kind == "complete" else 0.1)
    assert best.optimal == (kind == "complete" and distance in naive.DISTANCES[:3])
    assert (best.standard_error > 0) == any("estimated" in note for note in best.notes) or kind == "counts"


def test_compare_finds_the_number_of_clusters():
    data = rs.Mallows(clusters=3).simulate(300, 8, kind="top", size=5, alpha=6, seed=2).data
    result = rs.compare(data, clusters=[1, 2, 3], holdout=0.4, warmup=100, draws=100, seed=1, progress=False)
    scores = result.scores()
    assert result.best == rs.Mallows("kendall", 3)
    assert scores["distance"].is_sorted(descending=True)
    assert scores["misfit"].is_sorted(descending=True)
    assert scores["behind"][0] > 2 * scores["standard_error"][0]
    assert f"Use {result.best!r}" in repr(result)


def test_predictions_are_calibrated_in_the_papers_simulation():
    """Section 4.4: 200 rankers in three clusters, 15 items, 20 pairs each."""
    model = rs.Mallows(clusters=3)
    made = model.simulate(200, 15, kind="pairs", size=20, alpha=4, seed=1)
    fit, (a, b) = model.fit(made.data, warmup=300, draws=300, seed=1, progress=False), np.triu_indices(15, 1)
    items = np.array(made.data.items)
    pairs = {
        "ranker": np.repeat(made.data.rankers, len(a)),
        "item_a": np.tile(items[a], 200),
        "item_b": np.tile(items[b], 200),
    }
    chance = fit.predict(pairs, samples=400)["probability"].to_numpy().reshape(200, -1)
    right = (made.rankings[:, a] < made.rankings[:, b]) == (chance > 0.5)
    confidence = np.maximum(chance, 1 - chance)
    for low in (0.5, 0.6, 0.7, 0.8, 0.9):
        excess = ((right - confidence) * ((confidence > low) & (confidence <= low + 0.1))).sum(axis=1)
        assert abs(excess.mean()) < 4 * excess.std() / np.sqrt(200)

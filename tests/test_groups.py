"""How many groups there are, how large each is, and whether it has an order; all under the default priors."""

import numpy as np
import polars as pl
import pytest

import raysamplers as rs
from raysamplers.posterior.results import Results
from raysamplers.workflow import selection

QUIET = {"seed": 1, "progress": False, "backend": "threads"}
UP = np.arange(1, 11)
KENDALL = [rs.Mallows("kendall", count) for count in (1, 2, 3)]


def survey(*groups):
    """Each group is its size, its alpha and its consensus."""
    return rs.Rankings.concat(
        KENDALL[0].simulate(size, 10, alpha=alpha, rho=rho, seed=at).data
        for at, (size, alpha, rho) in enumerate(groups)
    )


def test_a_small_group_gets_its_own_share_and_compare_names_it():
    data = survey((282, 6, UP), (18, 6, UP[::-1]))
    assert rs.fit(data, 2, **QUIET).draws["tau"][..., 1].mean() == pytest.approx(0.06, abs=0.02)
    found = rs.compare(data, clusters=[1, 2, 3], warmup=300, draws=300, **QUIET)
    assert found.best == KENDALL[1]
    assert "(--model mallows --distance kendall --clusters 2): by LOO" in " ".join(
        str(found).split("\n\n")[-1].split()
    )


def test_a_cluster_of_random_answers_is_shown_without_an_order(tmp_path):
    fit = rs.fit(survey((200, 8, UP), (60, 1e-6, UP)), 2, **QUIET)
    page = str(fit)
    assert fit.results.orderless == [2] and "Cluster 2 has no order" in page
    assert page.count("95% interval ") == 1 and page.count("Too diffuse to have an order.") == 2
    assert "1 of 2 clusters" in fit.plot("consensus").get_suptitle()
    assert "cluster 2 (" not in fit._repr_html_()


@pytest.mark.parametrize(("reach", "orderless"), [(4, []), (5, [2])])
def test_one_item_within_half_of_the_ranks_is_an_order(reach, orderless):
    rng = np.random.default_rng(1)
    loose = [np.append(first, rng.permutation(UP[first != UP])) for first in rng.integers(1, reach + 2, 900)]
    rho = np.stack([np.tile(UP, (900, 1)), loose], axis=1)[None]
    assert Results({"rho": rho}, {}).orderless == orderless


def advised(tested=100, **columns):
    blank = dict.fromkeys(["loo_behind", "loo_behind_error"], pl.Series([None] * 3, dtype=pl.Float64))
    scores = pl.DataFrame(
        {"clusters": [1, 2, 3], "behind": [0.0] * 3, "standard_error": [0.0] * 3} | blank | columns
    )
    return selection.advise(KENDALL, scores, survey((5, 3, UP)), tested)


@pytest.mark.parametrize(
    ("behind", "error", "clusters"), [(19.9, 10.0, 2), (20.1, 10.0, 3), (3.9, 0.1, 2), (4.1, 0.1, 3)]
)
def test_a_further_cluster_must_gain_two_errors_and_more_than_a_trifle(behind, error, clusters):
    advice = advised(loo_behind=[90.0, behind, 0.0], loo_behind_error=[9.0, error, 0.0], behind=[0, 1, 1])
    assert advice.model.clusters == clusters and ("more may do better" in advice.words) == (clusters == 3)


@pytest.mark.parametrize(("tested", "clusters"), [(1, 1), (4, 2), (100, 3)])
def test_without_loo_the_log_loss_decides_and_few_rankers_decide_little(tested, clusters):
    advice = advised(tested, behind=[0.5, 0.025, 0.0], standard_error=[0.01, 0.01, 0.0])
    assert advice.model.clusters == clusters and "log loss" in advice.words


def test_loo_gaps_count_each_ranker_and_need_the_same_answers():
    counts = np.array([1, 3])
    best, other = (selection.Pointwise(np.array(own), counts, 4) for own in ([-1.0, -1.0], [-5.0, -1.0]))
    assert selection.loo_gaps([other, best]).rows() == [(4, pytest.approx(2 * np.std([4, 0, 0, 0]))), (0, 0)]
    for odd in (None, other._replace(entries=5)):
        assert selection.loo_gaps([odd, best]).rows() == [(None, None)] * 2


@pytest.mark.parametrize(
    ("distance", "n", "rate"), [("cayley", 60, 6.0), ("footrule", 200, 1.5), ("kendall", 5, 0.4)]
)
def test_the_prior_leaves_alpha_to_the_data_at_any_scale(distance, n, rate):
    """A rate of 0.1 puts the first two several standard deviations lower."""
    data = rs.Mallows(distance).simulate(6, n, alpha=rate * n, seed=1).data
    usual, flat = (
        rs.Mallows(distance, alpha_rate=own)
        .fit(data, chains=2, warmup=100, draws=400, **QUIET)
        .draws["alpha"]
        for own in (None, 1e-6)
    )
    assert abs(usual.mean() - flat.mean()) < 0.5 * flat.std()


def test_a_given_prior_means_what_it_says():
    given = [{}, {"alpha_shape": 3}, {"alpha_rate": 2}]
    assert [rs.Mallows(**own).alpha_prior(50) for own in given] == [(1, 0.02), (3, 0.1), (1, 2)]
    assert [rs.Mallows(clusters=2).alpha_prior(n)[1] for n in (5, 10, 50)] == [0.2, 0.1, 0.1]
    assert rs.Mallows("cayley", 2).alpha_prior(50) == (1, 0.02)

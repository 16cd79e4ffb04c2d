"""What an inexact normaliser does to the posterior, and so which one "auto" means.

Its error counts once for each ranker, and the posterior narrows as they grow in number. So it is judged by how far
it moves kappa, in posterior standard deviations.
"""

from dataclasses import replace

import numpy as np

from raysamplers.data.rows import is_complete
from raysamplers.engine.contract import Arrays
from raysamplers.families.angle import search
from raysamplers.families.angle.normalizer import closer, log_normalizer
from raysamplers.families.angle.options import MOST_EXACT
from raysamplers.families.angle.saddlepoint import MOST_REFINED
from raysamplers.posterior.results import Caveat, Selection

# The most items for which "auto" is exact: always, and where a cluster may agree closely, as a small one can.
_ALWAYS_EXACT, _CHEAPLY_EXACT = 12, 16
_NEGLIGIBLE_BIAS, _WORRYING_BIAS = 0.2, 0.5
_WORRYING_ERROR = 0.1  # in log Z
# Where nothing closer can judge the saddlepoint: the kappa per item beyond which only so few rankers are safe.
_REACH, _FEW_RANKERS = 10, 50
_NUDGE = 0.05  # as a share of kappa


def automatic(problem: search.Problem, method: str) -> str:
    """The saddlepoint where it is close enough, and otherwise the closer one, as far as that can be afforded."""
    n = problem.data.n_items
    if n <= (_CHEAPLY_EXACT if problem.clusters > 1 and method == "gibbs" else _ALWAYS_EXACT):
        return "exact"
    if (better := closer("saddlepoint", n)) is None:
        return "saddlepoint"
    # One cluster and one seed, so that fits that are to be compared get the same normaliser.
    pilot = replace(problem, clusters=1, normalizer="saddlepoint", variational=True, seed=0)
    mode = search.public(search.one_start(pilot, 0).parameters)
    if n <= _CHEAPLY_EXACT and mode["kappa"][0] > _REACH * n:
        return "exact"  # whose moves suit such data
    return "saddlepoint" if bias(pilot, mode, better) < _NEGLIGIBLE_BIAS else better


def bias(problem: search.Problem, parameters: Arrays, better: str) -> float:
    """The largest among the clusters' kappas, against the `better` normaliser, from the slope of the error."""
    data, kappa, tau = problem.data, parameters["kappa"], parameters["tau"]
    kappas, thetas = np.outer([1 - _NUDGE, 1, 1 + _NUDGE], kappa), np.array([parameters["theta"]] * 3)
    own, right = (log_normalizer(kappas, thetas, name) for name in (problem.normalizer, better))
    # An incomplete answer brings all of the error, but only a share of the information.
    shares = np.where(is_complete(data), 1, np.minimum(np.diff(data.entries.start) / data.n_items, 1))
    information = tau * (data.entries.count @ shares) * np.abs(right[0] - 2 * right[1] + right[2]) / _NUDGE**2
    push = tau * data.n_rankers * np.abs((own - right)[2] - (own - right)[0]) / (2 * _NUDGE)
    return float((push / np.sqrt(information + 1 + (problem.prior.rate * kappa) ** 2)).max())


def appraisal(problem: search.Problem, draws: Arrays | Selection) -> tuple[float | None, str, list[str]]:
    """The largest error in log Z over some draws, if it can be known; a note; and any warning."""
    name, n, kappa, theta = problem.normalizer, problem.data.n_items, draws["kappa"], draws["theta"]
    if name == "exact":
        return 0.0, "Normaliser: exact.", []
    note, error, better, tau = f"Normaliser: {name}.", None, closer(name, n), draws["tau"].mean(axis=0)
    if n <= MOST_EXACT:
        error = float(
            np.abs(log_normalizer(kappa, theta, name) - log_normalizer(kappa, theta, "exact")).max()
        )
        note += f" Its log is within {error:.2g} of the exact one here."
    if better:
        typical = {"kappa": kappa.mean(axis=0), "theta": theta[-1], "tau": tau}
        distorted = bias(problem, typical, better) > _WORRYING_BIAS or (error or 0) > _WORRYING_ERROR
    else:
        many = tau * problem.data.n_rankers > _FEW_RANKERS * (name == "refined" or n <= MOST_REFINED)
        distorted = bool((many & (kappa.mean(axis=0) > _REACH * n)).any())
    remedy = (
        "Mallows has an exact normaliser at any size"
        if better in (None, "refined")
        else f'Use normalizer="{better}"'
    )
    text = f"With these rankers, the {name} normaliser distorts kappa and theta. {remedy}."
    return error, note, [Caveat(text, "parameters", "clusters")] * distorted

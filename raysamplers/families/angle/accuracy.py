"""What an inexact normaliser does to the posterior, and so which one "auto" means.

Its error counts once for each ranker, and the posterior narrows as they grow in number. So it is judged by how far
it moves kappa, in posterior standard deviations.
"""

from dataclasses import replace

import numpy as np

from raysamplers.data.rows import at_most, is_complete
from raysamplers.engine.contract import Arrays
from raysamplers.errors import InputError
from raysamplers.families.angle import search
from raysamplers.families.angle.normalizer import affordable, closer, log_normalizer
from raysamplers.families.angle.options import MOST_EXACT
from raysamplers.posterior.results import Caveat, Selection

# The most items for which "auto" is exact: always, and where a cluster may agree closely, as a small one can.
_ALWAYS_EXACT, _CHEAPLY_EXACT = 12, 16
_NEGLIGIBLE_BIAS, _WORRYING_BIAS = 0.2, 0.5
_WORRYING_ERROR = 0.1  # in log Z
_STRONG = 10  # the kappa per item beyond which the exact normaliser's moves suit the data
_FEW_RANKERS = 100  # the clusters of so few come and go, so a mixture's mode says little
_PILOT_RANKERS = 2000  # that find roughly where the mode is
_OTHER_MODELS = "use Mallows or Thurstone, which need no such approximation"
_NUDGE = 0.05  # as a share of kappa


def automatic(problem: search.Problem, method: str) -> str:
    """The cheapest normaliser that is close enough. Data for which none is near is refused."""
    n, mixture = problem.data.n_items, problem.clusters > 1 and method == "gibbs"
    if n <= (_CHEAPLY_EXACT if mixture else _ALWAYS_EXACT):
        return "exact"
    # One seed and mostly one cluster, so that fits that are to be compared get the same normaliser.
    clusters = problem.clusters if mixture and n > MOST_EXACT and problem.data.n_rankers > _FEW_RANKERS else 1
    biases, some = dict[str, float](), at_most(problem.data, _PILOT_RANKERS, np.random.default_rng(0))
    for name in affordable(n):
        if name == "exact":
            return name
        pilot = replace(problem, clusters=clusters, normalizer=name, variational=True, seed=0)
        mode = search.public(search.one_start(replace(pilot, data=some), 0).parameters)
        if n <= _CHEAPLY_EXACT and mode["kappa"][0] > _STRONG * n:
            return "exact"
        biases[name] = bias(pilot, mode)
        if biases[name] < _NEGLIGIBLE_BIAS:
            return name
    best = min(biases, key=biases.__getitem__)
    if biases[best] > _WORRYING_BIAS:
        raise InputError(
            f"With these rankers and {n:,} items, the closest normaliser would move kappa by {biases[best]:.1f} "
            f'posterior standard deviations. Either {_OTHER_MODELS}, or pass normalizer="saddlepoint" '
            "(--normalizer saddlepoint) to accept a bias."
        )
    return best


def bias(problem: search.Problem, parameters: Arrays) -> float:
    """The largest among the clusters' kappas, from the slope of the error."""
    better = closer(problem.normalizer, problem.data.n_items)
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
    note, error = f"Normaliser: {name}.", None
    if n <= MOST_EXACT:
        error = float(
            np.abs(log_normalizer(kappa, theta, name) - log_normalizer(kappa, theta, "exact")).max()
        )
        note += f" Its log is within {error:.2g} of the exact one here."
    typical = {"kappa": kappa.mean(axis=0), "theta": theta[-1], "tau": draws["tau"].mean(axis=0)}
    distorted = bias(problem, typical) > _WORRYING_BIAS or (error or 0) > _WORRYING_ERROR
    remedy = (
        'Use normalizer="exact"'
        if n <= MOST_EXACT
        else f"If you named it, leave out normalizer; or else {_OTHER_MODELS}"
    )
    text = f"With these rankers, the {name} normaliser distorts kappa and theta. {remedy}."
    return error, note, [Caveat(text, "parameters", "clusters")] * distorted

"""Are default fits right when they say "Converged"? Random small problems against known answers.

python -m scripts.studies.default_fits [STUDY ...] [--problems 300] [--first 0] [--time-limit 600]

`mallows` compares with enumeration. `mallows-imputed` does so too, but makes the sampler impute rankings as it
must for more items. The other studies use data that is symmetric in two items, whose order has probability 1/2.
"""

import argparse
import time
import warnings
from collections import Counter

import numpy as np
import pytest

import raysamplers as rs
from scripts.studies.problems import Problem, draw
from tests.checks import errors_off
from tests.mallows import enumeration

SYMMETRIC = {
    "thurstone": rs.Thurstone(),
    "angle": rs.Angle(),
    "wand": rs.Wand(),
    "partition-mallows": rs.PartitionMallows(2),
    "bard": rs.Bard(2),
    "mallows-mixture": rs.Mallows(clusters=2),
}
WRONG = 5  # Monte Carlo errors


def fitted(study: str, number: int, time_limit: float) -> tuple[Problem, rs.Fit]:
    options = {"seed": number, "progress": False, "time_limit": time_limit}
    if study in SYMMETRIC:
        problem = draw(number, symmetric=True, mistakes=False)
        return problem, SYMMETRIC[study].fit(problem.data, **options)
    problem = draw(number, symmetric=number % 3 == 0)
    model = rs.Mallows(problem.distance, mistakes=problem.mistakes)
    if study == "mallows":
        return problem, model.fit(problem.data, **options)
    with pytest.MonkeyPatch.context() as patch:
        enumeration.always_impute(patch)
        return problem, model.fit(problem.data, **options)


def miss(study: str, problem: Problem, fit: rs.Fit) -> float:
    if study not in SYMMETRIC:
        return enumeration.errors_off_truth(fit)
    first, second = (fit.draws["rho"][..., item] for item in problem.twins)
    weights = fit.draws.get("tau", np.ones(first.shape))
    # The share of the clusters' weight that has the first twin ahead, less the share that has the second.
    lead = (weights * np.sign(second - first)).sum(axis=2) / weights.sum(axis=2)
    return errors_off(lead, 0.0) if lead.std() else np.inf * abs(lead.mean())


def run(study: str, numbers: range, time_limit: float) -> None:
    verdicts, misses, seconds, thins = Counter(), [], [], []
    for number in numbers:
        began = time.process_time()
        try:
            problem, fit = fitted(study, number, time_limit)
        except rs.InputError:
            verdicts["Refused"] += 1
            continue
        seconds.append(time.process_time() - began)
        thins.append(fit.settings["thin"])
        verdict = fit.verdict.split(" (")[0]
        verdicts[verdict] += 1
        misses.append(miss(study, problem, fit) if verdict == "Converged" else np.nan)
        if verdict != "Converged" or misses[-1] > WRONG:
            print(f"  {number}: {problem}: {fit.verdict}; {misses[-1]:.1f} errors off", flush=True)
    print(
        f"{study}: {dict(verdicts)}; {thins.count(1)} in one round; {np.sum(np.array(misses) > WRONG)} of "
        f"{np.isfinite(misses).sum()} checked are wrong (largest miss {np.nanmax(misses):.1f} errors); "
        f"CPU seconds a fit: median {np.median(seconds):.2f}, most {max(seconds):.0f}",
        flush=True,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("studies", nargs="*", default=["mallows", "thurstone", "angle"])
    parser.add_argument("--problems", type=int, default=300)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--time-limit", type=float, default=600)
    options = parser.parse_args()
    warnings.simplefilter("ignore", rs.ConvergenceWarning)
    for name in options.studies:
        run(name, range(options.first, options.first + options.problems), options.time_limit)

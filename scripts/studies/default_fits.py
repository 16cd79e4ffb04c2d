"""Are default fits right when they say "Converged"? Random small problems against known answers.

python -m scripts.studies.default_fits [STUDY ...] [--problems 300] [--first 0]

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
}
WRONG = 5  # Monte Carlo errors


def fitted(study: str, number: int) -> tuple[Problem, rs.Fit]:
    if study in SYMMETRIC:
        problem = draw(number, symmetric=True, mistakes=False)
        return problem, SYMMETRIC[study].fit(problem.data, seed=number, progress=False)
    problem = draw(number, symmetric=number % 3 == 0)
    model = rs.Mallows(problem.distance, mistakes=problem.mistakes)
    if study == "mallows":
        return problem, model.fit(problem.data, seed=number, progress=False)
    with pytest.MonkeyPatch.context() as patch:
        enumeration.always_impute(patch)
        return problem, model.fit(problem.data, seed=number, progress=False, time_limit=20)


def miss(study: str, problem: Problem, fit: rs.Fit) -> float:
    if study not in SYMMETRIC:
        return enumeration.errors_off_truth(fit)
    first, second = (fit.draws["rho"][..., item] for item in problem.twins)
    shares = fit._cluster_shares
    return errors_off((first < second)[:, :, 0], 0.5) if len(shares) == 1 else np.nan


def run(study: str, numbers: range) -> None:
    verdicts, misses, seconds, thins = Counter(), [], [], []
    for number in numbers:
        began = time.process_time()
        try:
            problem, fit = fitted(study, number)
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
    options = parser.parse_args()
    warnings.simplefilter("ignore", rs.ConvergenceWarning)
    for name in options.studies:
        run(name, range(options.first, options.first + options.problems))

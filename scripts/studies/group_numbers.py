"""How often `compare` names the true number of groups: python -m scripts.studies.group_numbers [SURVEYS].

Each survey has 300 rankings of 10 items, in one to four groups with random orders and unequal sizes. Half come from
the footrule model and half from Thurstone's, so the model that `compare` tries is never the true one.
"""

import sys
import time
import warnings

import numpy as np

import raysamplers as rs
from scripts.benchmarks.common import QUIET, header, row

RANKERS, ITEMS = 300, 10


def survey(groups: int, seed: int) -> tuple[str, rs.Rankings]:
    rng = np.random.default_rng([groups, seed])
    tau, rho = rng.dirichlet([10] * groups), np.array([rng.permutation(ITEMS) + 1 for _ in range(groups)])
    if seed % 2:
        model, truth = rs.Thurstone(clusters=groups), {"score": -0.4 * rho}
    else:
        model, truth = rs.Mallows(clusters=groups), {"alpha": 4, "rho": rho}
    truth |= {"tau": tau} if groups > 1 else {}
    return model.name, model.simulate(RANKERS, ITEMS, seed=seed, **truth).data


def main() -> None:
    warnings.simplefilter("ignore", rs.ConvergenceWarning)
    header("Source", "Groups", "Named", "CPU seconds")
    right = []
    for seed in range(int(sys.argv[1]) if sys.argv[1:] else 10):
        for groups in range(1, 5):
            (source, data), began = survey(groups, seed), time.process_time()
            named = rs.compare(data, clusters=range(1, 6), **QUIET | {"seed": seed}).best.clusters
            row(source, groups, named, time.process_time() - began)
            right.append(named == groups)
    print(f"\n{sum(right)} of {len(right)} are right.")


if __name__ == "__main__":
    main()

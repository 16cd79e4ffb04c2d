"""The angle-based model: growth with the number of rankers, and the exact normaliser against enumeration.

Times are CPU seconds, the best of three, so that they do not depend on the number of cores.
"""

import itertools
import time
import warnings
from functools import partial

import numpy as np
from scipy.special import logsumexp

import raysamplers as rs
from raysamplers.families.angle.normalizer import log_normalizer, rank_length

QUIET = {"seed": 1, "progress": False}


def seconds(work):
    times = []
    for _ in range(3):
        began = time.process_time()
        work()
        times.append(time.process_time() - began)
    return min(times)


def growth(title, model, work, sizes, **simulation):
    print(title)
    before = None
    for rankers in sizes:
        data = model.simulate(rankers, 20, seed=1, **simulation).data
        now = seconds(partial(work, model, data))
        ratio = f"; {now / before[1]:.1f}x the time for {rankers // before[0]}x the rankers" if before else ""
        print(f"  {rankers:>7,} rankers: {now:.3f} s{ratio}")
        before = rankers, now


def normalizer(n=9, calls=20):
    points = (np.array(list(itertools.permutations(range(n)))) - (n - 1) / 2) / rank_length(n)
    theta = np.tile(points[0], (100 * calls, 1))
    ours = seconds(lambda: log_normalizer(np.full(len(theta), 5.0), theta, "exact")) / len(theta)
    plain = seconds(lambda: [logsumexp(np.einsum("ri,i", points, 5 * one)) for one in theta[:calls]]) / calls
    print(
        f"Exact normaliser, {n} items: {1e6 * ours:.1f} us, {plain / ours:,.0f}x as fast as enumeration in NumPy"
    )


def main():
    warnings.simplefilter("ignore", rs.ConvergenceWarning)
    fit = partial(rs.Angle.fit, chains=1, warmup=50, draws=50, **QUIET)
    search, sizes = partial(rs.Angle.map, starts=4, **QUIET), (5_000, 20_000, 80_000)
    growth("Variational fit, complete rankings of 20", rs.Angle(), fit, sizes)
    growth("map from four starts, three clusters", rs.Angle(3), search, sizes)
    growth("100 sweeps, top 5 of 20", rs.Angle(), fit, (2_000, 8_000, 32_000), kind="top", size=5)
    normalizer()


if __name__ == "__main__":
    main()

"""Xu, Alvo and Yu, Angle-based models for ranking data: our figures beside the paper's.

Sushi and APA are read from the folder that RAYSAMPLERS_DATA names.
"""

import itertools
import os
import time
import warnings
from pathlib import Path

import numpy as np
from scipy.special import ive, logsumexp, softmax

import raysamplers as rs
from raysamplers.families.angle.normalizer import log_normalizer

QUIET = {"seed": 1, "progress": False}
EXACT = QUIET | {"resamples": 0}  # the paper reports the posterior alone
REPLICATES = 10
TABLE_1 = {
    0.5: [0.00003, 0.00042, 0.00024, 0.00013, 0.00007, 0.00004, 0.00003, 0.00002, 0.00001],
    0.8: [0.00051, 0.00261, 0.00150, 0.00081, 0.00046, 0.00027, 0.00017, 0.00011, 0.00008],
    1.0: [0.00175, 0.00607, 0.00354, 0.00194, 0.00110, 0.00066, 0.00041, 0.00027, 0.00018],
    2.0: [0.05361, 0.06803, 0.04307, 0.02528, 0.01508, 0.00932, 0.00598, 0.00398, 0.00273],
}
TABLE_3 = [54827, 53497, 53281, 53367, 53375]
TABLE_4 = {
    "kappa": np.array([1.43, 7.44, 1.52]),
    "tau": np.array([0.5631, 0.2296, 0.2073]),
    "theta": np.array(
        [[0.06, 0.02, 0.78, -0.54, -0.33], [-0.44, 0.19, -0.64, 0.49, 0.39], [0.26, 0.14, -0.75, 0.55, -0.19]]
    ),
}


def unit(values):
    centred = values - values.mean(axis=-1, keepdims=True)
    return centred / np.linalg.norm(centred, axis=-1, keepdims=True)


def row(label, values, form):
    print(f"  {label:<32}" + " ".join(format(value, form) for value in values))


def standardized(data):
    """Each row's y, and its count."""
    ranks = data.to_polars().pivot("item", index="ranker", values="rank").select(data.items).to_numpy()
    return unit(ranks.astype(float)), data.entries.count


def table_1():
    print("Table 1: the approximate log normaliser's error in percent, for 3 to 11 items")
    for kappa, paper in TABLE_1.items():
        at = [(np.array(kappa), unit(np.arange(n, dtype=float))) for n in range(3, 12)]
        ours = [100 * abs(log_normalizer(*p, "approximate") / log_normalizer(*p, "exact") - 1) for p in at]
        row(f"kappa {kappa}, paper", paper, ".5f")
        row(f"kappa {kappa}, ours", ours, ".5f")


def figure_2():
    print("\nFigure 2: that error in percent for 3 to 11 items; the paper has under 0.5 at kappa = n")
    for times in (1, 2):
        at = [(np.array(1.0 * times * n), unit(np.arange(n, dtype=float))) for n in range(3, 12)]
        errors = [100 * abs(log_normalizer(*p, "approximate") / log_normalizer(*p, "exact") - 1) for p in at]
        row(f"kappa = {times} n", errors, ".2f")


def divergence(theta, estimate):
    """Kullback-Leibler, from the model with kappa 1 and `theta` to that with kappa times theta = `estimate`."""
    kappa = np.linalg.norm(estimate)
    below, true, above, fitted = (
        log_normalizer(np.array(own), theta, "approximate") for own in (0.99, 1.0, 1.01, kappa)
    )
    return (1 - estimate @ theta) * (above - below) / 0.02 - true + fitted


def estimates(data, method):
    """Kappa times theta: the maximum likelihood, or the posterior means with theta scaled to length one."""
    model = rs.Angle(method=None if method == "map" else method, normalizer="approximate")
    if method == "map":
        found = model.map(data, 1, **QUIET).parameters
        return found["kappa"][0] * found["theta"][0]
    draws = model.fit(data, 1, 100, 300, **QUIET).draws
    return draws["kappa"].mean() * unit(draws["theta"].mean(axis=(0, 1, 2)))


def simulations():
    print("\nFigures 3 and 15: kappa's posterior mean and standard deviation, with 3 items")
    for size, method in itertools.product((20, 100), ("variational", "sir")):
        data = rs.Angle().simulate(size, 3, kappa=1, seed=1).data
        kappa = (
            rs.Angle(method=method, normalizer="approximate").fit(data, draws=1000, **QUIET).draws["kappa"]
        )
        row(f"{size} rankers, {method}", [kappa.mean(), kappa.std()], ".2f")
    print(f"Figures 4 to 7 and 9: divergence from the true model, and seconds; means of {REPLICATES}")
    rng, every = np.random.default_rng(1), ("map", "variational", "sir")
    cases = [(10, 25, 0), (10, 500, 0), (50, 25, 0), (50, 500, 0), (100, 100, 0), (10, 500, 4), (10, 500, 8)]
    for n, size, missing in cases:
        found = {method: [] for method in (("gibbs",) if missing else every)}
        for seed in range(REPLICATES):
            theta, kind = unit(rng.normal(size=n)), {"kind": "subset", "size": n - missing} if missing else {}
            data = (
                rs.Angle(normalizer="approximate")
                .simulate(size, n, kappa=1, theta=theta, seed=seed, **kind)
                .data
            )
            for method, own in found.items():
                began = time.process_time()
                own.append([divergence(theta, estimates(data, method)), time.process_time() - began])
        for method, own in found.items():
            row(f"n {n}, N {size}, {missing} missing, {method}", np.mean(own, axis=0), "8.3f")
    print("Figure 8: divergence from the posterior predictive to the maximum likelihood, with 5 items")
    model = rs.Angle(normalizer="exact")
    for size in (10, 100):
        found = []
        for seed in range(REPLICATES):
            data = model.simulate(size, 5, kappa=1, theta=rng.normal(size=5), seed=seed).data
            orders = rs.Rankings.from_orders(list(itertools.permutations(data.items)), data.items)
            ours = model.predictive(model.fit(data, 1, 100, 1000, **QUIET), orders)[
                "log_probability"
            ].to_numpy()
            plain = standardized(orders)[0] @ estimates(data, "map")
            found.append(np.exp(ours) @ (ours - plain + logsumexp(plain)))
        row(f"{size} rankers", [np.mean(found)], ".4f")


def sushi(data):
    y, counts = standardized(data)
    size, length, nu = counts.sum(), np.linalg.norm(counts @ y), (data.n_items - 3) / 2
    print(f"\nSushi: the summed vector has length {length:.2f}")
    print("  Table 2 has kappa 4.87 for the east and 4.53 for the west; this copy has no regions")
    for normalizer in ("approximate", "exact"):
        best = rs.Angle(normalizer=normalizer).map(data, **QUIET)
        print(
            f"  {normalizer}: kappa {best.parameters['kappa'][0]:.3f}, log-likelihood {best.log_likelihood:,.1f}"
        )
    grid = np.linspace(4, 5.5, 3001)

    def log_sphere(x):
        return np.log(ive(nu, x)) + x - nu * np.log(x)

    weight = softmax(log_sphere(length * grid) - size * log_sphere(grid) - 0.01 * grid)
    mean = weight @ grid
    print("  The posterior mean and standard deviation of kappa, under the approximate normaliser")
    row("quadrature", [mean, np.sqrt(weight @ (grid - mean) ** 2)], ".3f")
    for method in ("variational", "sir"):
        kappa = (
            rs.Angle(method=method, normalizer="approximate").fit(data, draws=5000, **QUIET).draws["kappa"]
        )
        row(method, [kappa.mean(), kappa.std()], ".3f")
    for _ in range(200):  # Algorithm 1 with vague priors; d log I(x) / dx is I_(nu+1) / I_nu + nu / x
        shape = (
            size * nu + nu + 0.5 + length * mean * ive(nu + 1.5, length * mean) / ive(nu + 0.5, length * mean)
        )
        rate = size * (ive(nu + 1, mean) / ive(nu, mean) + nu / mean)
        mean = (shape - 1) / rate
    row("the paper's gamma factor", [shape / rate, np.sqrt(shape) / rate], ".3f")


def apa(data):
    print("\nTable 3: DIC on the complete APA ballots, for 1 to 5 clusters")
    row("paper", TABLE_3, "7,")
    fits = {}
    for normalizer in ("exact", "approximate"):
        fits[normalizer] = [
            rs.Angle(g, method="variational", normalizer=normalizer).fit(data, draws=500, **QUIET)
            for g in range(1, 6)
        ]
        row(f"ours, {normalizer}", [fit.details["dic"] for fit in fits[normalizer]], "7,.0f")
    row(
        "  its largest kappa",
        [fit.draws["kappa"].mean(axis=(0, 1)).max() for fit in fits["approximate"]],
        "7,.1f",
    )
    print("\nTable 4: three clusters as tau, kappa, and theta for A to E")
    y, counts = standardized(data)
    ours = {name: fits["exact"][2].draws[name].mean(axis=(0, 1)) for name in TABLE_4}
    for name, found in (("paper", TABLE_4), ("ours, exact", ours)):
        kappa, theta, tau = found["kappa"], unit(found["theta"]), found["tau"]
        for c in range(3):
            row(f"{name}, cluster {c + 1}", [tau[c], kappa[c], *found["theta"][c]], "6.2f")
        for normalizer in ("exact", "approximate"):
            logs = kappa * (y @ theta.T) + np.log(tau) - log_normalizer(kappa, theta, normalizer)
            row(f"  log-likelihood, {normalizer}", [counts @ logsumexp(logs, axis=1)], " ,.1f")
    row("map, exact", [rs.Angle(3).map(data, **QUIET).log_likelihood], ",.1f")


def incomplete():
    print("\nSimulated top-10 lists of 100 items from 500 rankers, with kappa 50: its posterior mean")
    data = rs.Angle().simulate(500, 100, kind="top", size=10, kappa=50, seed=2).data
    for normalizer in ("approximate", "saddlepoint"):
        row(
            normalizer,
            [rs.Angle(normalizer=normalizer).fit(data, chains=2, **EXACT).draws["kappa"].mean()],
            ".1f",
        )


def main():
    warnings.simplefilter("ignore", rs.ConvergenceWarning)
    table_1()
    figure_2()
    simulations()
    incomplete()
    folder = Path(os.environ.get("RAYSAMPLERS_DATA", "."))
    for name, section in (("sushi.csv", sushi), ("apa_1980_complete.soc", apa)):
        if (folder / name).is_file():
            section(rs.read(folder / name))
        else:
            print(f"\nSkipped {name}: set RAYSAMPLERS_DATA to the folder that holds it.")


if __name__ == "__main__":
    main()

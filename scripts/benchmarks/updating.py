"""`fit.update` beside a whole fit, and beside BayesMallows's `update_mallows`.

python scripts/benchmarks/updating.py [large] [peer]
"""

import sys

import numpy as np
import peer
from common import QUIET, header, public, row, timed

import raysamplers as rs

BATCH, BATCHES, PARTICLES = 50, 3, 1000


def large() -> None:
    """Adds 1% to fits that take about a minute on two cores."""
    header("Fit", "Seconds", "Adding 1%", "Share", "Method", "Verdict")
    for model, rankers, items, shape in (
        (rs.Mallows(), 8_000, 16, {"kind": "top", "size": 8, "alpha": 4}),
        (rs.Mallows(clusters=3), 200_000, 25, {"alpha": 5}),
        (rs.Angle(clusters=3), 120_000, 10, {"kappa": 8}),
    ):
        data = model.simulate(rankers + rankers // 100, items, seed=1, **shape).data
        warm = model.fit(data.take(range(100)), warmup=50, draws=200, **QUIET)
        warm.update(data.take(range(100, 101)), **QUIET)
        fit, whole = timed(lambda: model.fit(data.take(range(rankers)), resamples=0, **QUIET))  # noqa: B023
        newer, part = timed(lambda: fit.update(data.take(range(rankers, data.n_rows)), **QUIET))  # noqa: B023
        row(
            f"{model!r}: {fit.data.headline()}",
            whole,
            part,
            part / whole,
            newer.details["update"]["method"],
            newer.verdict,
        )


def beside_the_peer() -> None:
    """The last batches of sushi, on one core. The peer moves each of its particles by five steps a batch."""
    data, options = rs.read(public("sushi.csv")), QUIET | {"cpus": 1}
    first = data.n_rows - BATCH * BATCHES
    batches = [data.take(range(at, at + BATCH)) for at in range(first, data.n_rows, BATCH)]
    fit, seconds = rs.Mallows().fit(data.take(range(first)), resamples=0, **options), 0.0
    fit.update(batches[0], **options)
    for batch in batches:
        fit, more = timed(lambda: fit.update(batch, **options))  # noqa: B023
        seconds += more
    header("Sushi", "Seconds a batch", "Draws", "Mean of alpha", "Its sd")
    row("raysamplers", seconds / BATCHES, fit.draws["alpha"].size, *_moments(fit.draws["alpha"]))
    row("A fresh fit", "", "", *_moments(rs.Mallows().fit(data, **options).draws["alpha"]))
    if peer.version():
        start = ",".join(map(str, fit.draws["rho"][0, 0, 0]))  # its default start can end in a wrong mode
        settings = {"first": first, "batch": BATCH, "particles": PARTICLES, "start": start}
        theirs, alpha = peer.run("update", {"data": peer.as_table(data)}, **settings)
        row(f"BayesMallows {peer.version()}", theirs["sampling"] / BATCHES, PARTICLES, *_moments(alpha))


def _moments(draws: np.ndarray) -> tuple[str, str]:
    return f"{draws.mean():.3f}", f"{draws.std():.3f}"


if __name__ == "__main__":
    parts = {"large": large, "peer": beside_the_peer}
    for part in sys.argv[1:] or parts:
        parts[part]()

"""How often `fit.check()` flags data from the fitted model, and two groups fitted as one.

python -m scripts.studies.checks [REPEATS]
"""

import sys
import warnings

import numpy as np

import raysamplers as rs

QUIET = {"chains": 2, "warmup": 200, "draws": 200, "progress": False, "backend": "threads"}
KINDS = ("complete", "top", "gaps", "subset", "ties", "pairs", "ratings")
QUALITIES: dict[str, object] = {
    "gamma": np.random.default_rng(0).uniform(0, 10, 150)
}  # as their prior has it
# Each model, the kinds of answer on which it is tried in turn, and its true values.
RIGHT: list[tuple[rs.Model, tuple[str, ...], dict[str, object]]] = [
    (rs.Mallows(), KINDS, {}),
    (rs.Mallows("kendall", clusters=2), KINDS, {"alpha": 6}),
    (rs.Mallows(mistakes=True), ("pairs",), {}),
    (rs.Thurstone(), KINDS, {}),
    (rs.Thurstone(weights=True), KINDS, {}),
    (rs.Thurstone(mixture=True), ("complete", "top"), {"tau": [0.5, 0.5]}),
    (rs.Thurstone(), ("pairs",), {"margin": 0.5, "answer_effect": 1}),
    (rs.Thurstone(factors=2), ("ratings", "best-worst"), {}),
    (rs.PartitionMallows(3), ("complete", "top"), QUALITIES),
    (rs.Bard(3), ("complete", "top"), QUALITIES),
    (rs.Wand(), ("complete", "top", "subset"), {"tau": [0.5, 0.5]}),
    (rs.Angle(), ("complete", "top", "subset", "pairs"), {}),
]
ONE_GROUP = [
    rs.Mallows(),
    rs.Thurstone(),
    rs.PartitionMallows(3),
    rs.Bard(3),
    rs.Wand(cluster_rankers=False),
    rs.Angle(),
]


def is_flagged(model: rs.Model, data: rs.Rankings, seed: int) -> bool:
    """Whether the check of a short fit flags anything."""
    with warnings.catch_warnings(action="ignore"):
        return bool(model.fit(data, seed=seed, **QUIET).check()["flagged"].any())


def false_alarms(model: rs.Model, kinds: tuple[str, ...], truth: dict[str, object], repeats: int) -> int:
    """On 150 rankers and 8 items."""
    made = (model.simulate(150, 8, kind=kinds[k % len(kinds)], seed=k, **truth) for k in range(repeats))
    return sum(is_flagged(model, one.data, one.seed) for one in made)


def detections(model: rs.Model, repeats: int) -> int:
    """On the same size. The two groups' orders are drawn at random, and so are sometimes alike."""
    source = rs.Mallows(clusters=2)
    made = (source.simulate(150, 8, kind=KINDS[k % 2], alpha=6, seed=k) for k in range(repeats))
    return sum(is_flagged(model, one.data, one.seed) for one in made)


if __name__ == "__main__":
    repeats = int(sys.argv[1]) if len(sys.argv) > 1 else 28
    for model, kinds, truth in RIGHT:
        print(
            f"{model!r}, right: {false_alarms(model, kinds, truth, repeats)} of {repeats} flagged", flush=True
        )
    for model in ONE_GROUP:
        print(f"{model!r}, two groups: {detections(model, repeats)} of {repeats} flagged", flush=True)

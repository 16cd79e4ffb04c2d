"""The draws of a finite mixture, with clusters that mean the same in all of them."""

import numpy as np

from raysamplers.data.rankings import Rankings
from raysamplers.data.rows import says_nothing
from raysamplers.engine.contract import Arrays
from raysamplers.families.shared import labels
from raysamplers.families.thurstone.options import ThurstoneOptions
from raysamplers.families.thurstone.state import EFFECTS, OWN, PSI, witness
from raysamplers.kernels.rng import stream_key


def heard(model: ThurstoneOptions, data: Rankings) -> np.ndarray:
    """The rows that a sampler gets. Those who say nothing would only hold a finite mixture's weights where they are."""
    silent = says_nothing(data)
    return np.flatnonzero(~silent if model.clusters > 1 and not silent.all() else np.ones(data.n_rows))


def completed(raw: Arrays, design: np.ndarray, seed: int) -> Arrays:
    """With what the sampler of latent scores integrates out: the weights, and the clusters that nobody is in."""
    rng, empty = np.random.default_rng(stream_key(seed, "weights")), raw["size"] == 0
    sd, score, effect = (
        np.sqrt(raw["variance"][np.nonzero(empty)[0]]),
        raw["score"].copy(),
        raw["effect"].copy(),
    )
    effect[empty] = sd[:, [EFFECTS]] * rng.normal(size=effect[empty].shape)
    score[empty] = rng.normal(effect[empty] @ design.T, sd[:, [OWN]])
    return raw | {"score": score, "effect": effect, "weight": rng.gamma(raw["size"] + PSI)}


def relabelled(raw: Arrays) -> Arrays:
    """Heaviest first, with `tau`. Clusters are matched by bounded scores, since one that is nearly empty has any."""
    tau = raw["weight"] / raw["weight"].sum(axis=1, keepdims=True)
    bounded = np.tanh((raw["score"] - raw["score"].mean(axis=2, keepdims=True)) / 2)
    order = labels.relabel(np.dstack([bounded * np.sqrt(tau)[..., None], tau])[None], tau[None])[0]
    at = np.arange(len(order))[:, None]
    found = {"score": raw["score"][at, order], "effect": raw["effect"][at, order], "tau": tau[at, order]}
    if "witnessed" in raw:
        found["witnessed"] = np.argsort(order).astype(np.int16)[at, raw["witnessed"]]
    return raw | found


def membership(witnessed: np.ndarray, snapshots: np.ndarray, clusters: int, counts: np.ndarray) -> np.ndarray:
    """(row, cluster), from some rankers' labels in every relabelled draw, and everyone's own in a few `snapshots`."""
    each, (_, known), rankers = np.arange(clusters)[:, None], witnessed.shape, snapshots.shape[1]
    shares = np.array([(witnessed == c).mean(axis=0) for c in range(clusters)])
    if known < rankers:
        seen = snapshots[:, [witness(k, known, rankers) for k in range(known)]]
        renamed = np.argsort(labels.match((seen[:, None] == each).astype(np.float32), shares))
        matched = np.take_along_axis(renamed.astype(np.int16), snapshots, 1)
        shares = np.array([(matched == c).mean(axis=0) for c in range(clusters)])
    return np.asarray(np.add.reduceat(shares.T, np.cumsum(counts) - counts) / counts[:, None])

"""Each listed item's effect and relevance, under the draws."""

import numpy as np
import polars as pl
from scipy.special import softmax

from raysamplers.data.rankings import Rankings
from raysamplers.data.rows import universe_of
from raysamplers.engine.contract import Job, Snapshot
from raysamplers.families.relevance.sampler import RelevanceSampler
from raysamplers.kernels.rng import stream_key
from raysamplers.posterior.family import Impute
from raysamplers.posterior.results import Results, Selection
from raysamplers.posterior.summaries import intervals, ranks_of, with_fdr

_WEIGHED = 400  # draws under which the items' effects are worked out. Those between share them


def results(data: Rankings, job: Job, snapshot: Snapshot) -> Results:
    """See `Family.results`."""
    sampler, shape = job.sampler, snapshot.draws["point"].shape[:2]
    assert isinstance(sampler, RelevanceSampler)
    density, points = sampler.density, snapshot.draws["point"].reshape(shape[0] * shape[1], -1)
    rng, rho, means = np.random.default_rng(stream_key(sampler.seed, "effects")), [], []
    for own in np.array_split(points, min(_WEIGHED, len(points))):
        effect, chances = density.effects(own[0])[0], softmax(density.log_joint(own[0]), axis=1)
        means.append([1 - chances[:, 0], chances @ effect * np.exp(own[0, 2:]).mean()])
        # The whole part of this is the drawn effect, and the rest puts equals in a random order.
        lots, passed = (
            rng.random((2, len(own), data.n_items), np.float32),
            chances.cumsum(axis=1)[density.of_item],
        )
        rho.append(ranks_of((lots[0, :, :, None] > passed[:, :-1]).sum(axis=2) + lots[1]))
    probability, effect = np.mean(means, axis=0)[:, density.of_item]
    strength, total = np.exp(points[:, 2:]), universe_of(data) or data.n_items
    draws = {
        "rho": np.concatenate(rho)[:, None],
        "n_relevant": total * np.array([1 - density.effects(point)[1][0] for point in points]),
        "effect_spread": np.exp(points[:, 1]),
        "strength": strength,
    }
    found = Results(
        {name: values.reshape(*shape, *values.shape[1:]) for name, values in draws.items()},
        {"rho": ["cluster", "item"], "n_relevant": [], "effect_spread": [], "strength": ["ranker"]},
        quality=strength.mean(axis=0),
        arrays={"effect": effect},
        monitored=list(draws)[1:],
        settled=True,
        details={"order": "mean", "universe": total},
    )
    lists = np.bincount(
        data.entries.item, data.entries.count.repeat(np.diff(data.entries.start)), data.n_items
    )
    table = pl.DataFrame(
        {"item": data.items, "probability": probability, "effect": effect, "lists": lists.astype(np.int64)}
    )
    found.tables["relevance"] = with_fdr(
        table.sort("probability", "effect", descending=True, maintain_order=True)
    )
    found.tables["ranker_quality"] = intervals(strength, ranker=data.rankers)
    found.notes.append(
        f"Of {total:,} items, {data.n_items:,} are in some list. A list's quality is how far it lifts a usual relevant "
        "item, in standard deviations of its noise. Lists that share samples or biases make items look surer than "
        "they are."
    )
    return found


def imputer(draws: Selection) -> Impute:
    """See `Family.imputer`. A list's own items come first, and the others by their mean effects and fresh noise."""

    def impute(rankers: Rankings, rows: np.ndarray) -> np.ndarray:
        entries, found = rankers.entries, []
        for at, row in enumerate(rows):
            effect, own = draws.results.arrays["effect"], slice(*entries.start[at : at + 2])
            score = np.random.default_rng([draws.seed, row]).normal(effect, 1, (draws.size, len(effect)))
            score[:, entries.item[own]] += 1e3 * (len(effect) - entries.place[own])
            found.append(ranks_of(score) - 1)
        return np.array(found, np.int16).reshape(len(rows), draws.size, -1)

    return impute

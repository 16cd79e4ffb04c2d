"""Replicated answers without `terms`. A ranker keeps its weight, and has one set of latent scores for each task."""

from collections.abc import Iterator

import numpy as np

from raysamplers.data.tasks import repeating
from raysamplers.families.thurstone.likelihood import mixtures
from raysamplers.families.thurstone.options import ThurstoneOptions
from raysamplers.families.thurstone.state import WEIGHTS
from raysamplers.posterior.replicates import Asked
from raysamplers.posterior.results import Selection


def replicate(model: ThurstoneOptions, draws: Selection, asked: Asked) -> Iterator[np.ndarray]:
    """See `Family.replicate`."""
    found, n, rng = mixtures(model, draws), draws.data.n_items, asked.rng
    row, item = asked.mentions.row, asked.mentions.item
    alike = np.where(repeating(asked.rankers)[row], -1 - np.arange(len(row)), row * n + item)
    _, first, cell = np.unique(alike, return_index=True, return_inverse=True)
    row, item = row[first], item[first]
    weight: np.ndarray = np.ones(len(asked.rows))
    if model.weights:
        chances = (
            draws.results.tables["weights"]["probability"].to_numpy().reshape(-1, len(WEIGHTS))[asked.rows]
        )
    for share, score in zip(found.share, found.score, strict=True):
        if model.weights:
            weight = rng.multinomial(1, chances) @ WEIGHTS
        yield rng.normal(score[asked.clusters(share)[row], item], weight[row] ** -0.5)[cell]

"""Replicated answers without `terms`. A ranker answers from one set of latent scores, and keeps its weight."""

from collections.abc import Iterator

import numpy as np

from raysamplers.families.thurstone.likelihood import mixtures
from raysamplers.families.thurstone.options import ThurstoneOptions
from raysamplers.families.thurstone.state import WEIGHTS
from raysamplers.posterior.replicates import Asked
from raysamplers.posterior.results import Selection


def replicate(model: ThurstoneOptions, draws: Selection, asked: Asked) -> Iterator[np.ndarray]:
    """See `Family.replicate`."""
    found, n, rng = mixtures(model, draws), draws.data.n_items, asked.rng
    cells, cell = np.unique(asked.mentions.row * n + asked.mentions.item, return_inverse=True)
    row, item = np.divmod(cells, n)
    weight: np.ndarray = np.ones(len(asked.rows))
    if model.weights:
        chances = (
            draws.results.tables["weights"]["probability"].to_numpy().reshape(-1, len(WEIGHTS))[asked.rows]
        )
    for share, score in zip(found.share, found.score, strict=True):
        if model.weights:
            weight = rng.multinomial(1, chances) @ WEIGHTS
        yield rng.normal(score[asked.clusters(share)[row], item], weight[row] ** -0.5)[cell]

"""Replicated answers. Every contest is a race of its own, and each ranker is as reliable as it was found to be."""

from collections.abc import Iterator

import numpy as np

from raysamplers.families.wand.likelihood import mixtures
from raysamplers.families.wand.options import WandOptions
from raysamplers.posterior.replicates import Asked
from raysamplers.posterior.results import Selection


def replicate(model: WandOptions, draws: Selection, asked: Asked) -> Iterator[np.ndarray]:
    """See `Family.replicate`."""
    row, item, quality = asked.mentions.row, asked.mentions.item, draws.results.quality
    for share, skill in zip(*mixtures(model, draws), strict=True):
        informative = asked.rng.random(len(asked.rows)) < (1 if quality is None else quality[asked.rows])
        yield asked.rng.gumbel(informative[row] * np.log(skill[asked.clusters(share)[row], item] + 1e-300))

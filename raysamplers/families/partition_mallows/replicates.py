"""Replicated answers. Each ranker keeps about its own quality, which the prior knows little of."""

from collections.abc import Iterator

import numpy as np

from raysamplers.families.partition_mallows.imputation import chosen_draws
from raysamplers.families.partition_mallows.options import PartitionOptions
from raysamplers.families.partition_mallows.simulate import draw_rankings
from raysamplers.families.partition_mallows.state import BOUND
from raysamplers.posterior.replicates import Asked
from raysamplers.posterior.results import Selection


def replicate(model: PartitionOptions, draws: Selection, asked: Asked) -> Iterator[np.ndarray]:
    """See `Family.replicate`. A gamma distribution with the posterior's moments stands for each quality."""
    table, rng, bard = draws.results.tables["ranker_quality"][asked.rows], asked.rng, model.name == "bard"
    trust = 1 - table["spam"].to_numpy() if model.spam else np.ones(table.height)
    mean, square = (
        np.array([table["mean"], table["mean"] ** 2 + table["sd"] ** 2]) / np.maximum(trust, 1e-9) + 1e-9
    )
    scale, chosen = np.maximum(square / mean - mean, 1e-9), chosen_draws(draws, bard)
    for role, phi in zip(chosen.role, chosen.phi, strict=True):
        gamma = np.minimum(rng.gamma(mean / scale, scale), BOUND)
        rankings = draw_rankings(bard, role, gamma, float(phi), int(rng.integers(2**62)))
        random = rng.random(len(trust)) > trust
        rankings[random] = rng.permuted(rankings[random], axis=1)
        yield -1.0 * rankings[asked.mentions.row, asked.mentions.item]

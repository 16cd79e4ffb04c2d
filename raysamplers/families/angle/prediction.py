"""What a fit says about new rankers: their answers' probability, and their cluster."""

import numpy as np
import polars as pl

from raysamplers.data.rankings import Rankings
from raysamplers.data.rows import merge_identical, refuse_cycles
from raysamplers.errors import InputError
from raysamplers.families.angle import evidence
from raysamplers.families.angle.imputation import NO_CYCLES
from raysamplers.families.angle.latent import mixtures
from raysamplers.families.angle.options import AngleOptions
from raysamplers.fitting.fit import Fit
from raysamplers.kernels.rng import stream_key
from raysamplers.posterior import summaries
from raysamplers.posterior.prediction import Imputer


def weigh(
    model: AngleOptions, fit: Fit, data: Rankings, samples: int, seed: int | None
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The tables of `Angle.predictive` and `Angle.classify`."""
    if not isinstance(fit, Fit) or fit.model != model:
        raise InputError(
            "fit must be a fit of this model. Call the method as fit.model.predictive(fit, data)."
        )
    asked = Imputer(fit, data, samples, seed)
    refuse_cycles(asked.data, NO_CYCLES)
    merged, merged_row = merge_identical(asked.data)
    logs, errors = np.empty((2, merged.n_rows))
    shares, stacked = (
        np.empty((merged.n_rows, model.clusters)),
        mixtures(asked.selection, fit.details["normalizer"]["method"]),
    )
    for rows, values, _ in evidence.log_weights(merged, stacked, stream_key(asked.seed, "predictive")):
        logs[rows], errors[rows], shares[rows] = evidence.averaged(values)
    labels, clusters = asked.data.labels, range(1, model.clusters + 1)
    density = {"ranker": labels, "log_probability": logs[merged_row], "standard_error": errors[merged_row]}
    return pl.DataFrame(density), summaries.grid(
        shares[merged_row], "probability", ranker=labels, cluster=clusters
    )

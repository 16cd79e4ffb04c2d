"""What a fit says about new rankers: their answers' probability, and their cluster."""

import numpy as np
import polars as pl

from raysamplers.data.rankings import Rankings
from raysamplers.data.rows import merge_identical, refuse_cycles
from raysamplers.errors import InputError
from raysamplers.families.angle.likelihood import Likelihood
from raysamplers.families.angle.options import AngleOptions
from raysamplers.families.shared.completions import log_total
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
    refuse_cycles(asked.data)
    merged, merged_row = merge_identical(asked.data)
    logs, errors = np.empty((2, merged.n_rows))
    shares, draws = np.empty((merged.n_rows, model.clusters)), asked.samples
    under = Likelihood(
        asked.selection, fit.details["normalizer"]["method"], stream_key(asked.seed, "predictive")
    )
    for rows, (values, _) in under.batches(merged):
        # The spread over the draws includes that of any annealing.
        each, joint = log_total(values), log_total(values, 1) - np.log(draws)
        logs[rows] = log_total(joint)
        errors[rows] = np.exp(each - logs[rows, None]).std(axis=1) / np.sqrt(max(draws - 1, 1))
        shares[rows] = np.exp(joint - logs[rows, None])
    labels, clusters = asked.data.labels, range(1, model.clusters + 1)
    density = {"ranker": labels, "log_probability": logs[merged_row], "standard_error": errors[merged_row]}
    return pl.DataFrame(density), summaries.grid(
        shares[merged_row], "probability", ranker=labels, cluster=clusters
    )

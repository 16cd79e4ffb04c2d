"""A fit in ArviZ's schema."""

from datetime import UTC, datetime
from typing import Any

import numpy as np
import xarray as xr

from raysamplers._version import __version__
from raysamplers.posterior.tables import Posterior


def to_arviz(fit: Posterior) -> xr.DataTree:
    """A tree whose `posterior` group holds a copy of every array in `fit.draws`.

    Chains and draws count from 0, as in ArviZ. Clusters, and any other axis without labels, count from 1.
    """
    chains, draws = fit.draws["rho"].shape[:2]
    labels, dims = fit.results.labels(fit.data), fit.results.dims
    coords: dict[str, Any] = {"chain": np.arange(chains), "draw": np.arange(draws)}
    for name, values in fit.draws.items():
        for dim, size in zip(dims[name], values.shape[2:], strict=True):
            coords[dim] = np.array(labels[dim], object) if dim in labels else np.arange(1, size + 1)
    attrs = {
        "created_at": datetime.now(UTC).isoformat(),
        "inference_library": "raysamplers",
        "inference_library_version": __version__,
        "sample_dims": ["chain", "draw"],
        "model": repr(fit.model),
        "tuning_steps": fit.settings["warmup"],
        "thin": fit.settings["thin"],
        "seed": fit.settings["seed"],
    }
    variables = {name: (["chain", "draw", *dims[name]], values.copy()) for name, values in fit.draws.items()}
    return xr.DataTree.from_dict({"posterior": xr.Dataset(variables, coords, attrs)})

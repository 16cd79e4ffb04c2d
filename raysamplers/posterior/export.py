"""A fit in ArviZ's schema."""

from datetime import UTC, datetime
from typing import Any

import numpy as np
import xarray as xr

from raysamplers._version import __version__
from raysamplers.data.limits import check_memory
from raysamplers.errors import NoLikelihood
from raysamplers.posterior.likelihood import Likelihood
from raysamplers.posterior.tables import Posterior

_MOST_VALUES = 25_000_000


def to_arviz(fit: Posterior, log_likelihood: bool | None) -> xr.DataTree:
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
    groups = {"posterior": xr.Dataset(variables, coords, attrs)}
    size = chains * draws * fit.data.n_rankers
    if log_likelihood or (log_likelihood is None and size <= _MOST_VALUES):
        check_memory(
            8.0 * size, "The log-likelihood of every ranker", "Use fit.loo(), which keeps the counts."
        )
        try:
            likelihood = Likelihood(fit)
        except NoLikelihood:
            if log_likelihood:
                raise
            return xr.DataTree.from_dict(groups)
        if log_likelihood or likelihood.affordable() == draws:
            # ArviZ knows no counts, so each of a row's rankers gets a column.
            rows = np.repeat(np.arange(fit.data.n_rows), fit.data.entries.count)
            values = likelihood.by_ranker(likelihood.of_answers(draws)[0])[:, :, rows]
            axes = {"chain": coords["chain"], "draw": coords["draw"], "ranker": _names(fit, rows)}
            groups["log_likelihood"] = xr.Dataset({"answers": (list(axes), values)}, axes, attrs)
    return xr.DataTree.from_dict(groups)


def _names(fit: Posterior, rows: np.ndarray) -> np.ndarray:
    """The rankers' labels. Those who share a row are numbered."""
    labels, counts = fit.data.rankers, fit.data.entries.count
    copy = np.arange(len(rows)) - rows.searchsorted(rows)
    numbered = zip(rows, copy + 1, strict=True)
    return np.array([labels[row] + (f" ({at})" if counts[row] > 1 else "") for row, at in numbered], object)

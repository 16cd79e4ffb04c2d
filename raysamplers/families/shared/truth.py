"""Checks the parameters that a user gives to `simulate`."""

from typing import Any

import numpy as np

from raysamplers.errors import InputError


def given(parameters: dict[str, Any], name: str, default: Any, shape: tuple[int, ...]) -> np.ndarray:
    """A parameter as finite floats of this shape. One value stands for all."""
    try:
        values = np.broadcast_to(np.asarray(parameters.get(name, default), np.float64), shape).copy()
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if not np.isfinite(values).all():
        raise InputError(f"{name} must be finite numbers of shape {shape}, not {parameters.get(name)!r}.")
    return values


def given_weights(parameters: dict[str, Any], clusters: int) -> np.ndarray:
    """The mixture weights `tau`, equal by default."""
    tau = given(parameters, "tau", 1 / clusters, (clusters,))
    if (tau < 0).any() or abs(tau.sum() - 1) > 1e-6:
        raise InputError(f"tau must be {clusters} weights that add up to 1, not {parameters['tau']!r}.")
    return tau / tau.sum()


def given_rankings(parameters: dict[str, Any], clusters: int, n: int, rng: np.random.Generator) -> np.ndarray:
    """The consensus rankings `rho`, from 1. By default the first is 1, 2, ... and the others are random."""
    default = [np.arange(1, n + 1)] + [rng.permutation(n) + 1 for _ in range(clusters - 1)]
    rho = given(parameters, "rho", default, (clusters, n))
    if (np.sort(rho, axis=1) != default[0]).any():
        raise InputError(f"Each row of rho must hold every rank from 1 to {n} once.")
    return rho.astype(np.int16)

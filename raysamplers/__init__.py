"""Bayesian inference for rank data, from a laptop to a Ray cluster."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from raysamplers._version import __version__
from raysamplers.errors import ClusterError, ConvergenceWarning, InputError, RunError

if TYPE_CHECKING:
    from raysamplers.data.rankings import Rankings as Rankings
    from raysamplers.data.read import read as read

# Names load on first use, so that importing the package (and `--help`) needs neither numba nor Polars.
_HOMES = {
    "Rankings": "data.rankings",
    "read": "data.read",
}

__all__ = ["ClusterError", "ConvergenceWarning", "InputError", "RunError", "__version__"]
__all__ += list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'raysamplers' has no attribute {name!r}")
    return getattr(import_module(f"raysamplers.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)

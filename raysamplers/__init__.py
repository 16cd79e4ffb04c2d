"""Bayesian inference for rank data, from a laptop to a Ray cluster."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from raysamplers._version import __version__
from raysamplers.errors import ClusterError, ConvergenceWarning, InputError, RunError

if TYPE_CHECKING:
    from raysamplers.data.download import download_movielens as download_movielens
    from raysamplers.data.rankings import Rankings as Rankings
    from raysamplers.data.read import read as read
    from raysamplers.models.angle.model import Angle as Angle
    from raysamplers.models.baselines import baseline as baseline
    from raysamplers.models.comparison import Comparison as Comparison
    from raysamplers.models.comparison import compare as compare
    from raysamplers.models.mallows.distance import distance as distance
    from raysamplers.models.mallows.model import Mallows as Mallows
    from raysamplers.models.mallows.normalizers.grids import LogPartition as LogPartition
    from raysamplers.models.mallows.normalizers.grids import log_partition as log_partition
    from raysamplers.models.partition_mallows.model import Bard as Bard
    from raysamplers.models.partition_mallows.model import PartitionMallows as PartitionMallows
    from raysamplers.models.runs import load as load
    from raysamplers.models.runs import resume as resume
    from raysamplers.models.simulation import Simulation as Simulation
    from raysamplers.models.thurstone.model import Thurstone as Thurstone
    from raysamplers.models.wand.model import Wand as Wand
    from raysamplers.posterior.estimate import Estimate as Estimate
    from raysamplers.posterior.fit import Fit as Fit

# Names load on first use, so that importing the package (and `--help`) needs neither numba nor Polars.
_HOMES = {
    "Rankings": "data.rankings",
    "read": "data.read",
    "Thurstone": "models.thurstone.model",
    "PartitionMallows": "models.partition_mallows.model",
    "Bard": "models.partition_mallows.model",
    "Wand": "models.wand.model",
    "Angle": "models.angle.model",
    "baseline": "models.baselines",
    "compare": "models.comparison",
    "Comparison": "models.comparison",
    "download_movielens": "data.download",
    "distance": "models.mallows.distance",
    "log_partition": "models.mallows.normalizers.grids",
    "LogPartition": "models.mallows.normalizers.grids",
    "Fit": "posterior.fit",
    "Estimate": "posterior.estimate",
    "Simulation": "models.simulation",
    "Mallows": "models.mallows.model",
    "load": "models.runs",
    "resume": "models.runs",
}

__all__ = ["ClusterError", "ConvergenceWarning", "InputError", "RunError", "__version__"]
__all__ += list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'raysamplers' has no attribute {name!r}")
    return getattr(import_module(f"raysamplers.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)

"""Bayesian inference for rank data, from a laptop to a Ray cluster."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from raysamplers._version import __version__
from raysamplers.errors import ClusterError, ConvergenceWarning, InputError, MisfitWarning, RunError

if TYPE_CHECKING:
    from raysamplers.data.download import download_movielens as download_movielens
    from raysamplers.data.rankings import Rankings as Rankings
    from raysamplers.data.read import read as read
    from raysamplers.families.angle.model import Angle as Angle
    from raysamplers.families.baselines import baseline as baseline
    from raysamplers.families.mallows.distance import distance as distance
    from raysamplers.families.mallows.model import Mallows as Mallows
    from raysamplers.families.mallows.normalizers.grids import LogPartition as LogPartition
    from raysamplers.families.mallows.normalizers.grids import log_partition as log_partition
    from raysamplers.families.partition_mallows.model import Bard as Bard
    from raysamplers.families.partition_mallows.model import PartitionMallows as PartitionMallows
    from raysamplers.families.relevance.model import Relevance as Relevance
    from raysamplers.families.thurstone.model import Thurstone as Thurstone
    from raysamplers.families.wand.model import Wand as Wand
    from raysamplers.fitting.fit import Fit as Fit
    from raysamplers.fitting.model import Model as Model
    from raysamplers.fitting.simulation import Simulation as Simulation
    from raysamplers.posterior.estimate import Estimate as Estimate
    from raysamplers.workflow.choice import fit as fit
    from raysamplers.workflow.comparison import Comparison as Comparison
    from raysamplers.workflow.comparison import compare as compare
    from raysamplers.workflow.stored import load as load
    from raysamplers.workflow.stored import resume as resume

# Names load on first use, so that importing the package (and `--help`) needs neither numba nor Polars.
_HOMES = {
    "Rankings": "data.rankings",
    "read": "data.read",
    "fit": "workflow.choice",
    "Thurstone": "families.thurstone.model",
    "PartitionMallows": "families.partition_mallows.model",
    "Bard": "families.partition_mallows.model",
    "Wand": "families.wand.model",
    "Angle": "families.angle.model",
    "Relevance": "families.relevance.model",
    "baseline": "families.baselines",
    "compare": "workflow.comparison",
    "Comparison": "workflow.comparison",
    "download_movielens": "data.download",
    "distance": "families.mallows.distance",
    "log_partition": "families.mallows.normalizers.grids",
    "LogPartition": "families.mallows.normalizers.grids",
    "Fit": "fitting.fit",
    "Estimate": "posterior.estimate",
    "Simulation": "fitting.simulation",
    "Model": "fitting.model",
    "Mallows": "families.mallows.model",
    "load": "workflow.stored",
    "resume": "workflow.stored",
}

__all__ = ["ClusterError", "ConvergenceWarning", "InputError", "MisfitWarning", "RunError", "__version__"]
__all__ += list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'raysamplers' has no attribute {name!r}")
    return getattr(import_module(f"raysamplers.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)

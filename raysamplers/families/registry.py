"""The model families by name. Their `model` modules are light: they load numba only when they are used."""

from raysamplers.families.angle.model import Angle
from raysamplers.families.mallows.model import Mallows
from raysamplers.families.partition_mallows.model import Bard, PartitionMallows
from raysamplers.families.relevance.model import Relevance
from raysamplers.families.thurstone.model import Thurstone
from raysamplers.families.wand.model import Wand
from raysamplers.fitting.model import DEFINED, Model
from raysamplers.options import choice

_OURS = (Mallows, Thurstone, PartitionMallows, Bard, Wand, Angle, Relevance)


def names() -> list[str]:
    """Our families, and then those that the user's program has defined."""
    return list(dict.fromkeys([*(model.name for model in _OURS), *DEFINED]))


def family(name: str) -> type[Model]:
    """The class of the family with this name."""
    return DEFINED[choice("model", name, names())]

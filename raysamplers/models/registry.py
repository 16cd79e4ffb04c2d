"""The model families by name. Their `model` modules are light: they load numba only when they are used."""

from importlib import import_module
from typing import TYPE_CHECKING

from raysamplers.options import choice

if TYPE_CHECKING:
    from raysamplers.models.base import Model

_FAMILIES = {
    "mallows": "mallows.model.Mallows",
    "thurstone": "thurstone.model.Thurstone",
    "partition-mallows": "partition_mallows.model.PartitionMallows",
    "bard": "partition_mallows.model.Bard",
    "wand": "wand.model.Wand",
    "angle": "angle.model.Angle",
}

NAMES = tuple(_FAMILIES)


def family(name: str) -> type["Model"]:
    """The class of the family with this name."""
    module, _, attribute = _FAMILIES[choice("model", name, NAMES)].rpartition(".")
    found: type[Model] = getattr(import_module(f"raysamplers.models.{module}"), attribute)
    return found

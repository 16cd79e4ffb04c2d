"""What a search found, as plain arrays that a checkpoint can hold. Only the code says which classes they rebuild."""

import dataclasses
import typing
from typing import Any

import numpy as np

from raysamplers.engine.contract import Arrays


def flattened(value: Any, path: str) -> Arrays:
    """Arrays and numbers in lists, tuples, dictionaries and dataclasses, by their paths."""
    if dataclasses.is_dataclass(value):
        value = [getattr(value, field.name) for field in dataclasses.fields(value)]
    if not isinstance(value, list | tuple | dict):
        return {path: np.array(value)}
    found = {path: np.array(len(value))}
    for key, part in value.items() if isinstance(value, dict) else enumerate(value):
        found |= flattened(part, f"{path}/{key}")
    return found


def rebuilt(kind: Any, arrays: Arrays, path: str) -> Any:
    """The inverse of `flattened`, for a value of this type. Dictionaries hold arrays."""
    origin, parts = typing.get_origin(kind), typing.get_args(kind)
    if kind in (bool, int, float, np.ndarray):
        return arrays[path].copy() if kind is np.ndarray else kind(arrays[path])
    if origin is dict:
        below = f"{path}/"
        return {
            name.removeprefix(below): own.copy() for name, own in arrays.items() if name.startswith(below)
        }
    kinds = parts * int(arrays[path]) if origin is list else parts or typing.get_type_hints(kind).values()
    values = [rebuilt(own, arrays, f"{path}/{at}") for at, own in enumerate(kinds)]
    return origin(values) if origin else kind(*values)

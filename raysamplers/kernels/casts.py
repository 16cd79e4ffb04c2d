"""Casts for compiled code. numba takes NumPy's scalar types for plain numbers, and these tell mypy the same."""

from collections.abc import Callable
from typing import Any

import numpy as np

Cast = Callable[[Any], Any]

i64: Cast = np.int64

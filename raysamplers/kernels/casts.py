"""Casts for compiled code. To numba their results are plain numbers of a fixed width, and these tell mypy so.

An unsigned index spares numba's test for a negative one, which would keep a loop from vectorising. A cast of a
constant keeps numba from compiling a routine once more for that very value.
"""

from collections.abc import Callable
from typing import Any, cast

import numpy as np

_Integer = Callable[[Any], int]

i8, i16, i32, i64 = (cast(_Integer, kind) for kind in (np.int8, np.int16, np.int32, np.int64))
u16, u32, u64 = (cast(_Integer, kind) for kind in (np.uint16, np.uint32, np.uint64))
f32 = cast(Callable[[Any], float], np.float32)
boolean = cast(Callable[[Any], bool], np.bool_)

"""Arrays of whole SIMD words."""

import numpy as np

WORD = 64  # bytes


def aligned(rows: int, length: int, kind: type) -> np.ndarray:
    """Zeros whose rows each begin a cache line, and are lengthened to whole words. A word across two is slow."""
    width = -(-length * np.dtype(kind).itemsize // WORD) * WORD
    room = np.zeros(rows * width + WORD, np.uint8)
    first = -room.ctypes.data % WORD
    return room[first : first + rows * width].view(kind).reshape(rows, width // np.dtype(kind).itemsize)

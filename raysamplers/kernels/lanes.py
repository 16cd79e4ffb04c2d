"""Branch-free functions, mostly of single precision, that a compiler can spread over SIMD lanes."""

import numpy as np

from raysamplers.kernels.casts import f32, i32, u32, u64
from raysamplers.kernels.jit import inline


@inline
def exp32(x: float) -> float:
    """exp(x) for x <= 80, with a relative error near 1e-7 (1 + |x|). Below -80 it returns exp(-80)."""
    power = max(x, f32(-80.0)) * f32(1.4426950408889634)
    whole = np.floor(power + f32(0.5))
    r = (power - whole) * f32(0.6931471805599453)
    tail = f32(1 / 6) + r * (f32(1 / 24) + r * (f32(1 / 120) + r * f32(1 / 720)))
    series = f32(1.0) + r * (f32(1.0) + r * (f32(0.5) + r * tail))
    return series * np.int32(i32(i32(whole) + i32(127)) << i32(23)).view(np.float32)


@inline
def uniform32(low: int, high: int, index: int) -> float:
    """The `index`-th uniform, on a grid of 2**23 points, of the stream that two 32-bit words name."""
    word = u32(low + u32(u32(index) * u32(0x9E3779B9)))
    word = u32(u32(word ^ u32(word >> u32(16))) * u32(0x21F0AAAD))
    word = u32(u32(u32(word ^ u32(word >> u32(15))) ^ high) * u32(0x735A2D97))
    word = u32(u32(word ^ u32(word >> u32(15))) * u32(0x846CA68B))
    return (f32(i32(word >> u32(9))) + f32(0.5)) * f32(2.0**-23)


@inline
def halves(word: int) -> tuple[int, int]:
    """The low and high halves of 64 bits."""
    return u32(word), u32(u64(word) >> u64(32))


@inline
def log32(x: float) -> float:
    """log(x) for a positive, normal x, with a relative error near 1e-7."""
    word = i32(
        np.float32(x).view(np.int32) - i32(0x3F3504F3)
    )  # so that the mantissa runs from 1 / sqrt 2 to sqrt 2
    mantissa = f32(np.int32(i32(word & i32(0x7FFFFF)) + i32(0x3F3504F3)).view(np.float32))
    s = (mantissa - f32(1.0)) / (mantissa + f32(1.0))
    t = s * s
    series = f32(2.0) + t * (f32(2 / 3) + t * (f32(2 / 5) + t * (f32(2 / 7) + t * f32(2 / 9))))
    return f32(i32(word >> i32(23))) * f32(0.6931471805599453) + s * series


@inline
def ones(word: int) -> int:
    """How many of 64 bits are set. The compiler knows this form, and uses one instruction where there is one."""
    word = word - ((word >> u64(1)) & u64(0x5555555555555555))
    word = (word & u64(0x3333333333333333)) + ((word >> u64(2)) & u64(0x3333333333333333))
    return (((word + (word >> u64(4))) & u64(0x0F0F0F0F0F0F0F0F)) * u64(0x0101010101010101)) >> u64(56)


@inline
def exp64(x: float) -> float:
    """exp(x) for x <= 700, with a relative error near 1e-14 (1 + |x|). Below -200 it returns exp(-200)."""
    x = max(x, -200.0)
    whole = np.floor(x * 1.4426950408889634 + 0.5)
    r = x - whole * 0.6931471805599453
    s = r * r
    low = 1.0 + r + s * (1 / 2 + r * (1 / 6) + s * (1 / 24 + r * (1 / 120)))
    high = (
        1 / 720 + r * (1 / 5040) + s * (1 / 40320 + r * (1 / 362880) + s * (1 / 3628800 + r * (1 / 39916800)))
    )
    # Adding 2**52 leaves a whole number in the lowest bits, without a conversion that would not vectorise.
    return (low + s * s * s * high) * np.int64(
        np.float64(whole + (2.0**52 + 1023)).view(np.int64) << 52
    ).view(np.float64)

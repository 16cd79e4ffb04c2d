"""The shared Hamiltonian kernel on a known law, and the angle model's moves on it."""

import math

import numpy as np
import pytest
from scipy.special import digamma, polygamma

import raysamplers as rs
from raysamplers.kernels.hamiltonian import Phase, draw_momentum, transition, tuned
from raysamplers.kernels.jit import kernel, routine
from raysamplers.kernels.rng import new_stream, restart
from tests.angle.naive import QUIET
from tests.checks import assert_mean


@routine
def height(x, shape):
    """Of the log of a gamma variable."""
    return shape * x[0] - math.exp(x[0])


@routine
def kick(given, momentum, time):
    x, shape = given
    momentum[0] += time * (shape - math.exp(x[0]))


@routine
def drift(given, momentum, time, last):
    x, shape = given
    x[0] += time * momentum[0]
    return height(x, shape)


@kernel
def sample(shape, phase, draws, chances):
    x, log_step = phase.position, 0.0
    for sweep in range(-1000, len(draws)):
        restart(phase.rng, 1, sweep + 1000, 0)
        draw_momentum(phase)
        chance = transition(kick, drift, (x, shape), phase, height(x, shape), math.exp(log_step), 1)
        if sweep < 0:
            log_step = tuned(log_step, chance, sweep + 1000)
        else:
            draws[sweep], chances[sweep] = x[0], chance


@pytest.mark.parametrize("shape", [3.0, 400.0])
def test_a_tuned_chain_has_the_known_mean_and_variance(shape):
    draws, chances = np.zeros((2, 20_000))
    sample(shape, Phase(np.log([shape]), *np.zeros((2, 1)), new_stream()), draws, chances)
    standard = (draws - digamma(shape)) / math.sqrt(polygamma(1, shape))
    assert_mean(np.column_stack([standard, standard**2])[None], [0, 1])
    assert chances.mean() == pytest.approx(0.85, abs=0.05)


@pytest.mark.parametrize(("rankers", "kappa"), [(10, 4), (1000, 16)], ids=["weak", "strong"])
def test_hamiltonian_steps_have_the_spread_of_exact_slices(rankers, kappa):
    data = rs.Angle().simulate(rankers, 9, kappa=kappa, seed=1).data
    fits = [rs.Angle(normalizer=name).fit(data, 2, 200, 4000, **QUIET) for name in ("exact", "saddlepoint")]
    eta = np.array([(fit.draws["kappa"][..., None] * fit.draws["theta"])[:, :, 0] for fit in fits])
    squares = ((eta - eta.mean(axis=(0, 1, 2))) / eta.std(axis=(0, 1, 2))) ** 2
    assert_mean((squares[0] - squares[1]).mean(axis=-1), 0)

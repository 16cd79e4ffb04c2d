"""The exchanges alone: a sampler that moves only at a heat of 0, so that nothing else can mend their errors."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import softmax

import raysamplers as rs
from raysamplers.engine.contract import Job, Schedule
from raysamplers.engine.ladder import Tempering
from raysamplers.engine.loop import Run
from raysamplers.engine.rankerless import RankerlessSampler
from raysamplers.engine.session import local_session
from tests.checks import assert_mean

HEIGHTS = np.array([0.0, 1.0, 2.5])


@dataclass
class Frozen(RankerlessSampler):
    heat: float = 1.0
    recorded = ("mode",)

    def start(self, chain):
        return {"mode": np.zeros(1, int)}

    def heated(self, heat):
        return replace(self, heat=heat)

    def log_weights(self, block, parameters, heats):
        return heats * HEIGHTS[parameters["mode"][0]]

    def advance(self, block, parameters, chain, first_sweep, slots, draws):
        if self.heat == 0:
            parameters["mode"][0] = np.random.default_rng([chain, first_sweep]).integers(len(HEIGHTS))
        draws["mode"][slots[slots >= 0]] = parameters["mode"]


def test_exchanges_give_the_modes_their_masses():
    job = Job(Frozen(), rs.Rankings.from_orders([["a", "b"]]))
    with local_session(1) as session:
        drawn = Run(job, Schedule(1, 200, 8000, 1), session, tempering=Tempering(3, 200, whole=True)).finish()
    assert_mean(drawn.draws["mode"] == np.arange(len(HEIGHTS)), softmax(HEIGHTS))

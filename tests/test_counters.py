"""A chain's path does not depend on the length of its warm-up, so that a run can be lengthened."""

import numpy as np
import pytest

import raysamplers as rs
from raysamplers.engine.session import local_session
from raysamplers.engine.workers import Chains
from raysamplers.families.partition_mallows import tabulation
from tests.partition_mallows.conftest import answers
from tests.wand.reference import every_kind

TUNED, LENGTHENED, END = 20, 50, 90


def run(chain, first, last):
    chain.advance(first, np.full(last - first, -1))
    return chain.parameters[0], chain.blocks[0].state


@pytest.mark.parametrize(
    ("model", "data"),
    [
        (rs.PartitionMallows(2, hierarchical=True, spam=0.2), answers("mixed")),
        (rs.Bard(2, relevant_sd=1), answers("mixed")),
        (rs.Wand(), every_kind()[0]),
        (rs.Wand(cluster_rankers=False), every_kind()[0]),
    ],
    ids=lambda value: getattr(value, "name", ""),
)
def test_a_lengthened_warmup_equals_a_long_one(model, data, monkeypatch):
    monkeypatch.setattr(tabulation, "MOST_ITEMS", 0)
    with local_session(1, cpus=1) as session:
        short = model.prepare(data, TUNED, session, 1).sampler
    long = short.with_warmup(LENGTHENED)
    first, second, unbroken = (Chains(own, data, 0, {0: own.start(0)}) for own in (short, long, long))
    parameters, rankers = run(first, 0, LENGTHENED)
    assert all((parameters | rankers)[name].any() for name in short.counters if name != "snapshots")
    long.end_warmup(parameters, rankers)
    second.parameters[0] = parameters
    second.load([rankers])
    for found, expected in zip(run(second, LENGTHENED, END), run(unbroken, 0, END), strict=True):
        for name, values in expected.items():
            np.testing.assert_array_equal(found[name], values, err_msg=name)

"""With numba turned off, kernels run as plain Python, where a debugger can step through them."""

import os

from tests.conftest import ROOT
from tests.engine.jobs import python

JOB = """
import warnings
import raysamplers as rs
from tests.mallows.enumeration import samples

warnings.simplefilter("error", RuntimeWarning)
top, mixed = samples(4)["top-k"], samples(4)["mixed"]
for model, data in [
    (rs.Mallows(), top),
    (rs.Mallows(clusters=2), mixed),
    (rs.Thurstone(weights=True), mixed),
    (rs.PartitionMallows(1), top),
    (rs.Wand(), top),
    (rs.Angle(), top),
]:
    fit = model.fit(data, chains=1, warmup=2, draws=3, seed=1, backend="threads", progress=False)
    print(fit.recommend(1, samples=3).width)
"""


def test_every_family_runs_without_compiling():
    job = python(JOB, cwd=ROOT, env=os.environ | {"NUMBA_DISABLE_JIT": "1"})
    assert job.stdout.split() == ["5"] * 6, job.stderr

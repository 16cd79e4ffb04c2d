import warnings

import pytest

import raysamplers as rs
from tests.report import made_up


@pytest.fixture(scope="session")
def mallows(examples):
    data = rs.read(examples / "nfl_rankings.csv")
    return rs.Mallows().fit(data, chains=2, warmup=50, draws=60, seed=1, progress=False)


@pytest.fixture(scope="session")
def awkward():
    """Every kind of result, with labels that are markup, mathematics, control codes and other scripts."""
    return made_up.with_everything(made_up.AWKWARD, made_up.AWKWARD, 2)


@pytest.fixture(scope="session")
def awkward_report(awkward, tmp_path_factory):
    with warnings.catch_warnings(action="error"):
        return awkward.report(tmp_path_factory.mktemp("report") / "report.html")

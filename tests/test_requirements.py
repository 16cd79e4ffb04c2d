"""What pyproject.toml and constraints.txt ask of each platform."""

import tomllib

import pytest
from packaging.requirements import Requirement
from packaging.specifiers import SpecifierSet

from tests.conftest import ROOT

PINS = [line for line in (ROOT / "constraints.txt").read_text().splitlines() if not line.startswith("#")]
NEEDS = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]


def allowed(name, lines, system, machine):
    where = {"sys_platform": system, "platform_machine": machine, "python_version": "3.11"}
    own = [need for need in map(Requirement, lines) if need.name == name]
    return SpecifierSet(
        ",".join(str(it.specifier) for it in own if not it.marker or it.marker.evaluate(where))
    )


@pytest.mark.parametrize("platform", [("linux", "x86_64"), ("darwin", "arm64"), ("win32", "AMD64")])
def test_numba_is_capped_at_the_series_that_the_tests_run_on(platform):
    (pin,) = allowed("numba", PINS, *platform)
    major, minor, _ = map(int, pin.version.split("."))
    versions = allowed("numba", NEEDS, *platform)
    assert pin.version in versions and f"{major}.{minor + 1}.0" not in versions


@pytest.mark.parametrize("lines", [NEEDS, NEEDS + PINS], ids=["pip", "scripts"])
def test_an_intel_mac_gets_the_last_numba_with_a_wheel_for_it(lines):
    for name, usable in {"numba": "0.62.1", "llvmlite": "0.45.1", "numpy": "2.3.5"}.items():
        assert usable in allowed(name, lines, "darwin", "x86_64")
    assert "0.63.0" not in allowed("numba", lines, "darwin", "x86_64")

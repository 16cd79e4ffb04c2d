"""The family in examples/, against a known answer; and what the package promises to such families."""

import ast
import json
import shutil
import subprocess
import sys

import numpy as np
import pytest

import raysamplers as rs
from examples.plackett_luce import PlackettLuce
from raysamplers.kernels import jit
from tests.checks import assert_mean
from tests.conftest import ROOT

QUIET = {"seed": 1, "backend": "threads", "progress": False}
EXAMPLE = ROOT / "examples" / "plackett_luce.py"


def chances(skill):
    """Of the lists abc, ba, c and the empty one."""
    a, b, c = np.moveaxis(skill, -1, 0)
    return np.stack([a * b / (b + c), b * a / (a + c), c, np.ones_like(a)], axis=-1)


@pytest.mark.parametrize("counts", [[2, 1, 1, 1], [60, 8, 1, 1]])
def test_the_posterior_equals_quadrature(counts):
    lists = [own for own, count in zip(["abc", "ba", "c", ""], counts, strict=True) for _ in range(count)]
    fit = PlackettLuce().fit(rs.Rankings.from_orders([list(own) for own in lists]), draws=2000, **QUIET)
    nodes, weights = np.polynomial.legendre.leggauss(150)
    a, rest = np.meshgrid((nodes + 1) / 2, (nodes + 1) / 2, indexing="ij")
    skill = np.stack([a, (1 - a) * rest, (1 - a) * (1 - rest)], axis=-1)
    mass = np.outer(weights, weights) * (1 - a) * (chances(skill) ** counts).prod(axis=-1)
    drawn = fit.draws["skill"][:, :, 0]
    assert_mean(drawn, np.tensordot(mass / mass.sum(), skill, 2))
    np.testing.assert_allclose(fit.log_likelihood(), np.log(chances(drawn)).repeat(counts, axis=2), atol=1e-9)
    found = fit.predict([(fit.data.rankers[-2], "a", "b")], samples=8000)["probability"][0]
    assert found == pytest.approx((drawn[..., 0] / drawn[..., :2].sum(axis=-1)).mean(), abs=0.025)


def test_it_uses_documented_names_alone():
    tree, page = (
        ast.parse(EXAMPLE.read_text()),
        (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8"),
    )
    imported = {node.module for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)}
    assert imported == {"dataclasses", "raysamplers"}
    assert [name for name in rs.extend.__all__ if f"`{name}" not in page] == []


def test_a_folder_cannot_make_load_import_anything(tmp_path):
    data = rs.Rankings.from_orders([list("abc")] * 3)
    folder = PlackettLuce().fit(data, warmup=5, draws=10, **QUIET).save(tmp_path / "run")
    assert "examples" not in (folder / "manifest.json").read_text()
    program = "import sys, raysamplers as rs\ntry: rs.load(sys.argv[1])\nexcept rs.InputError as error: print(error)"
    shown = subprocess.run([sys.executable, "-c", program, folder], capture_output=True, text=True, cwd=ROOT)
    assert "'plackett-luce', which is not defined. Import the package" in shown.stdout

    manifest = json.loads((folder / "manifest.json").read_text())
    manifest["model"]["name"] = "this"
    (folder / "manifest.json").write_text(json.dumps(manifest))
    with pytest.raises(rs.InputError, match="not defined"):
        rs.load(folder)
    assert "this" not in sys.modules


def test_a_name_is_taken_once():
    with pytest.raises(TypeError, match="has a family named 'plackett-luce'"):
        type("Other", (rs.Model,), {"name": "plackett-luce", "__module__": "elsewhere"})


def test_its_kernels_are_recompiled_when_ours_change(tmp_path, monkeypatch):
    ours = shutil.copytree(jit._ROOT / "kernels", tmp_path / "raysamplers" / "kernels")
    monkeypatch.setattr(jit, "_ROOT", ours.parent)

    def stamp():
        jit._read.cache_clear()
        return jit._stamp.__wrapped__(EXAMPLE)

    before = stamp()
    assert stamp() == before
    (ours / "rng.py").write_text((ours / "rng.py").read_text() + "\n")
    assert stamp() != before
    jit._read.cache_clear()

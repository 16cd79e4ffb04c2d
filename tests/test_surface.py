"""What users' programs and stored runs rely on. Additions are fine; nothing pinned here may go or change."""

import inspect
import json

import numpy as np
import pytest
import typer

import raysamplers as rs
from raysamplers import extend
from raysamplers.cli.main import app
from tests.conftest import ROOT

SURFACE = ROOT / "tests" / "surface.json"
RUNS = sorted((ROOT / "tests" / "runs").glob("format-*/*/"))
TABLES = (
    "consensus",
    "rank_probabilities",
    "before",
    "rankers",
    "membership",
    "summary",
    "diagnostics",
    "verdicts",
)


def parameters(function):
    """Each parameter as `position name=default`, with a star for the position of a keyword-only one."""
    own = [
        p for p in inspect.signature(function).parameters.values() if p.name != "self" and p.name[0] != "_"
    ]
    return [
        f"{'*' if p.kind is not p.POSITIONAL_OR_KEYWORD else at} {p.name}"
        + ("" if p.default is p.empty else f"={p.default!r}")
        for at, p in enumerate(own)
    ]


def surface():
    found = {"raysamplers": sorted(rs.__all__)}
    found["raysamplers.extend"] = sorted(extend.__all__)
    for name in extend.__all__:
        value = getattr(extend, name)
        if inspect.isfunction(value):
            found[f"extend.{name}"] = parameters(value)
        elif inspect.isclass(value) and value.__module__.startswith("raysamplers"):
            fields = [*getattr(value, "__annotations__", ()), *vars(value)]
            found[f"extend.{name} members"] = sorted({member for member in fields if member[0] != "_"})
            methods = {member: own for member, own in vars(value).items() if inspect.isfunction(own)}
            public = [member for member in methods if member[0] != "_" or member == "__init__"]
            found |= {f"extend.{name}.{member}": parameters(methods[member]) for member in public}
    for name in rs.__all__:
        value = getattr(rs, name)
        if inspect.isfunction(value) or hasattr(value, "fit"):
            found[name] = parameters(value)
        if inspect.isclass(value) and not issubclass(value, BaseException):
            members = sorted(
                {member for member in [*dir(value), *value.__dataclass_fields__] if member[0] != "_"}
            )
            found[f"{name} members"] = members
            methods = [member for member in members if inspect.isroutine(getattr(value, member, None))]
            methods = [member for member in methods if callable(getattr(value, member))]
            found |= {f"{name}.{member}": parameters(getattr(value, member)) for member in methods}
    for name, command in typer.main.get_command(app).commands.items():
        found[f"raysamplers {name}"] = [
            word for option in command.params for word in option.opts + option.secondary_opts
        ]
    fit = rs.load(RUNS[0])
    found |= {f"columns of {name}": getattr(fit, name)().columns for name in TABLES}
    return found | {"columns of top_k": fit.top_k(1).columns}


def test_the_public_surface_is_pinned():
    """After an addition, run `python -m tests.test_surface` and check that its diff only adds."""
    now, pinned = surface(), json.loads(SURFACE.read_text())
    assert {key: set(words) - set(now.get(key, ())) for key, words in pinned.items()} == {
        key: set() for key in pinned
    }
    assert now == pinned


@pytest.mark.parametrize("folder", RUNS, ids=lambda folder: f"{folder.parent.name}/{folder.name}")
def test_stored_runs_open_whole(folder):
    fit, expected = rs.load(folder), json.loads((folder / "expected.json").read_text())
    stored = json.loads((folder / "manifest.json").read_text())["model"]["options"]
    assert {name: fit.model.options()[name] for name in stored} == stored
    assert (type(fit.model).__name__, fit.data.items, fit.data.n_rankers) == (
        expected["model"].split("(")[0],
        expected["items"],
        expected["rankers"],
    )
    assert fit.consensus()["item"].to_list() == expected["consensus"]
    assert {name: table.columns for name, table in fit.tables.items()} == expected["tables"]
    assert {name: float(values.sum()) for name, values in fit.draws.items()} == pytest.approx(
        expected["sums"]
    )
    assert [one["thin"] for one in fit.details.get("rounds", [])] == expected.get("thins", [])
    assert fit.verdict.split(" (")[0] in fit.verdicts()["verdict"]
    assert fit.rankers().height == expected["rankers"]
    chance = fit.predict([("1", *expected["items"][:2])], samples=20)["probability"].to_numpy()
    assert np.all((chance >= 0) & (chance <= 1))


def test_every_family_has_a_stored_run():
    from raysamplers.families.registry import names

    assert {folder.name for folder in RUNS} >= set(names()[:7])


if __name__ == "__main__":
    lines = [f" {json.dumps(key)}: {json.dumps(words)}" for key, words in surface().items()]
    SURFACE.write_text("{\n" + ",\n".join(lines) + "\n}\n")

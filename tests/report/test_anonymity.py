import base64
import html
import re
from dataclasses import replace

import numpy as np
import polars as pl
import pytest
import typer
from typer.testing import CliRunner

import raysamplers as rs
from raysamplers.cli.report import report
from raysamplers.data.merging import merge
from raysamplers.data.tasks import one_task_each
from raysamplers.posterior import members, probes
from raysamplers.posterior.diagnostics import diagnose
from raysamplers.report import plots
from tests.report import made_up

ITEMS = ["tea", "coffee", "cocoa", "juice"]
PEOPLE = [f"p{k}@example.org" for k in range(12)]
SHORT = {"chains": 2, "warmup": 20, "draws": 20, "seed": 1, "progress": False, "backend": "threads"}


def said(fit, path, **options):
    """All the text of a report, that of its pictures included."""
    page = fit.report(path / "report.html", **options).read_text("utf-8")
    page = re.sub(r'base64,(.*?)"', lambda found: base64.b64decode(found[1]).decode(), page)
    return html.unescape(re.sub(r'base64,.*?"', "", page, flags=re.DOTALL))


def with_data(data):
    """A made-up fit of two clusters to this data."""
    return replace(made_up.with_everything(data.items, data.rankers, 2), data=data)


def survey(people=PEOPLE):
    orders = [ITEMS[:: 1 if k % 2 else -1] for k in range(len(people))]
    return rs.Rankings.from_orders(dict(zip(people, orders, strict=True)))


@pytest.fixture
def quick(monkeypatch):
    monkeypatch.setattr(plots, "available", lambda fit: [])


def test_no_table_or_picture_names_a_ranker(tmp_path):
    fit = made_up.with_everything(ITEMS, PEOPLE, 2)
    fit.tables["judges"] = pl.DataFrame({"judge": PEOPLE, "bias": 0.5})
    fit.draws["bias"] = np.random.default_rng(1).normal(size=(2, 30, 12)) + np.arange(2)[:, None, None]
    fit.results.dims["bias"], fit.results.monitored = ["ranker"], ["alpha", "bias"]
    fit.results.diagnostics = diagnose(fit.results, fit.results.labels(fit.data))
    warnings, page = fit.warnings, said(fit, tmp_path)
    assert "example.org" not in page and "--names" in page
    assert "bias of 'anonymous" in page and "bias of anonymous" in page
    assert set(re.findall('id="plot-(.*?)"', page)) == set(plots._KINDS) - {"alpha"}
    assert fit.warnings == warnings and fit.tables["judges"]["judge"].to_list() == PEOPLE


def test_the_command_gives_names_on_request(quick, mallows, tmp_path):
    mallows = replace(mallows, results=replace(mallows.results, quality=np.ones(mallows.data.n_rows)))
    app, run = typer.Typer(), mallows.save(tmp_path / "run")
    app.command()(report)
    for flags in ([], ["--names"]):
        assert CliRunner().invoke(app, [str(run), *flags]).exit_code == 0
        page = (run / "report.html").read_text("utf-8")
        assert [f">{label}<" in page for label in mallows.data.rankers] == [bool(flags)] * 13


ROWS = "".join(f"{who},1,2,3\n" for who in PEOPLE)
LONG = "".join(f"{who},tea,1\n{who},cocoa,2\n" for who in PEOPLE)
FILES = {
    "no answer": f'email,tea,coffee,cocoa\n{ROWS}o\'1@example.org,,,\n"a""\'\\2@example.org",,,\n',
    "a skipped row": f"email,tea,coffee,cocoa\n{ROWS}p99@example.org,1,2,7\n",
    "a skipped ranker": f"ranker,item,rank\n{LONG}p99@example.org,tea,1\np99@example.org,tea,2\n",
    "a title": f"Exported by p99@example.org\nemail,tea,coffee,cocoa\n{ROWS}",
    "another case": f"ranker,item,rank\n{LONG}P1@example.org,tea,1\n",
    "a skipped line": "".join(f"{who}\tna\ttea\tcocoa\n" for who in PEOPLE) + "p99@example.org\tna\n",
}


@pytest.mark.parametrize("case", FILES)
def test_the_readers_notes_name_nobody(quick, tmp_path, case):
    (tmp_path / "survey.txt").write_text(FILES[case])
    data = rs.read(tmp_path / "survey.txt", skip_invalid=True)
    assert "example.org" in " ".join(data.notes)
    page = said(with_data(data), tmp_path)
    assert "example.org" not in page
    assert all(note in page for note in data.notes if "example.org" not in note)


def test_later_notes_name_nobody(quick, tmp_path):
    data = survey().with_ranker_covariates({"ranker": [*PEOPLE, "p99@example.org"], "age": range(13)})
    data = merge(data, data.take(range(3)), "new").data
    page = said(with_data(data), tmp_path)
    assert "example.org" not in page
    assert "matched no ranker: (withheld)." in page and "so they are now 'anonymous" in page


def test_a_persons_many_tasks_do_not_make_a_value_common(quick, tmp_path):
    rows = [
        (who, task, item, at + 1) for who in PEOPLE[:2] for task in range(6) for at, item in enumerate(ITEMS)
    ]
    data = rs.Rankings.from_ranks(pl.DataFrame(rows, ["ranker", "group", "item", "rank"], orient="row"))
    fit = with_data(
        one_task_each(data.with_ranker_covariates({"ranker": PEOPLE[:2], "q1": ["seat 1", "seat 2"]}))
    )
    members.describe(fit.results, fit.data, 1)
    assert "q1=seat 1" in fit.tables["cluster_covariates"]["covariate"]
    assert not re.search("example.org|seat 1", said(fit, tmp_path))


def test_rankers_called_as_items_are_hidden_and_the_items_stay(quick, tmp_path):
    labels = ["1", "2", "3", "4"]
    fit = made_up.with_everything(labels, labels, 2)
    fit.results.warnings = ["The answers of '2', '3' look random."]
    fit.results.stuck = ["No chain visits an order with '2' at rank 3, which has 1.2 times the weight."]
    apart = np.random.default_rng(1).normal(size=(2, 30, 1)) + 9 * np.arange(2)[:, None, None]
    fit.results.probes = probes.of_predictions(["'1' before '2' for ranker '2'"], apart)
    page = said(fit, tmp_path)
    assert re.search(r"The answers of 'anonymous \d', 'anonymous \d' look random", page)
    assert re.search(r"'1' before '2' for ranker 'anonymous \d'", page)
    assert fit.results.stuck[0] in page
    own, named = (
        set(re.findall("<details.*?</details>", text, re.DOTALL))
        for text in (page, said(fit, tmp_path, names=True))
    )
    assert [re.search("<summary>(.*?) <", table)[1] for table in own ^ named] == ["Rankers"]


def test_aliases_do_not_follow_the_order_of_the_data(quick, tmp_path):
    fit = made_up.with_everything(ITEMS, PEOPLE, 2)
    fit.results.warnings = [f"On ranker {who!r}." for who in PEOPLE]
    numbers = [int(n) for n in re.findall(r"On ranker 'anonymous (\d+)'", said(fit, tmp_path))]
    assert numbers != sorted(numbers) == list(range(1, 13))


def described():
    return survey().with_ranker_covariates(
        {
            "ranker": PEOPLE,
            "contact": [f"c{k % 2}@example.org" for k in range(12)],
            "q1": [f"seat {k}" for k in range(12)],
            "phone": [5550100 + k for k in range(12)],
            "site": ["north"] * 6 + ["south"] * 5 + ["islet"],
        }
    )


MODELS = {
    "mallows": rs.Mallows(clusters=2),
    "thurstone": rs.Thurstone(),
    "wand": rs.Wand(dict.fromkeys([*PEOPLE, "p99@example.org"], 0.8), cluster_rankers=False),
    "bard": rs.Bard(2),
}


@pytest.mark.parametrize("name", MODELS)
def test_a_stored_fit_names_nobody_by_label_option_or_covariate(tmp_path, name):
    fit = rs.load(MODELS[name].fit(described(), **SHORT).save(tmp_path / "run"))
    page = said(fit, tmp_path)
    assert not re.findall(r"\w*@e|seat \d|islet|5,?550,?1\d\d", page)
    assert ("site=south" in page) == ("could point to a person" in page) == (name in ("mallows", "thurstone"))
    assert fit.verdict in page

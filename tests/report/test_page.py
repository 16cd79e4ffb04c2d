import base64
import errno
import html
import os
import re
import string
from pathlib import Path
from xml.etree import ElementTree

import polars as pl
import pytest
import typer
from typer.testing import CliRunner

import raysamplers as rs
from raysamplers.cli.report import report
from raysamplers.report import page, plots
from tests.report import made_up


def text_of(markup):
    return " ".join(html.unescape(re.sub(r"<[^>]*>", "", markup)).split())


@pytest.fixture
def quick(monkeypatch):
    """Reports without their plots, for tests of the file and the words."""
    monkeypatch.setattr(plots, "available", lambda fit: [])


def test_a_report_opens_with_the_answer_and_the_verdict(mallows, tmp_path):
    content = mallows.report(tmp_path / "new" / "report.html").read_text("utf-8")
    opening = text_of(content[content.index("<body>") : content.index("<figure")])
    assert "Andrew Luck comes first" in opening
    for said in (mallows.verdict, *mallows.warnings):
        assert said in opening
    later = text_of(content[content.index("<figure") :])
    assert mallows.data.notes[0] in later and re.search(r"\s*".join(mallows.verdicts().row(-1)[:2]), later)
    assert re.findall('id="plot-(.*?)"', content) == [
        "consensus",
        "rank_probabilities",
        "top_k",
        "check",
        "parameters",
        "traces",
    ]
    assert "seed</dt><dd>1<" in content


def test_a_report_shows_every_plot_and_any_other_table(awkward, awkward_report):
    content = awkward_report.read_text("utf-8")
    assert set(re.findall('id="plot-(.*?)"', content)) == set(plots._KINDS) - {"alpha"}
    assert "<summary>Something new" in content
    assert "Treat this answer with caution" in content
    assert not re.search("[\x00-\x09\x0b-\x1f]", content)


def test_bard_shows_relevance_and_no_order(mallows, tmp_path):
    fit = rs.Bard(12).fit(mallows.data, warmup=20, draws=20, seed=1, progress=False)
    content = fit.report(tmp_path / "report.html").read_text("utf-8")
    assert re.findall('id="plot-(.*?)"', content) == ["relevance", "quality", "check", "parameters", "traces"]
    for view in (content, repr(fit), fit._repr_html_()):
        assert "P(this rank or better)" not in view and "Andrew Luck" in view


def test_a_variational_mixture_is_called_an_approximation(quick, tmp_path):
    model = rs.Angle(2, method="variational")
    fit = model.fit(model.simulate(300, 5, kappa=8, seed=1).data, draws=1000, seed=1, progress=False)
    assert "This answer is an approximation" in fit.report(tmp_path / "report.html").read_text("utf-8")


def test_labels_in_plots_stay_text(awkward_report):
    sources = re.findall('base64,(.*?)"', awkward_report.read_text("utf-8"))
    pictures = [ElementTree.fromstring(base64.b64decode(source)) for source in sources]
    texts = {element.text for element in pictures[0].iterfind(".//{*}text")}
    assert texts >= set(made_up.AWKWARD[:5])
    assert not any(picture.findall(".//{*}script") for picture in pictures)


ROTATIONS = [[(start + k) % 10 for k in range(10)] for start in range(10)]


@pytest.mark.parametrize(
    ("orders", "said"),
    [
        ([[2, 0, 1]] * 10, "c comes first (probability above 0.99), then a and b."),
        ([[1, 0]] * 8 + [[0, 1]] * 2, "b probably comes first (probability 0.80), then a."),
        ([[0, 1, 2], [0, 2, 1]] * 5, "a comes first (probability above 0.99), then b and c, with some doubt"),
        (
            [[0, 1, 2]] * 4 + [[1, 0, 2]] * 6,
            "No item is clearly first; the best chance is with b (0.60) and a (0.40).",
        ),
        (
            [[10, *order] for order in ROTATIONS],
            "k comes first (probability above 0.99); the next place is open.",
        ),
        (
            [[*order, *range(10, 26)] for order in ROTATIONS],
            "first; those near the top include a, b, c and d.",
        ),
        (ROTATIONS, "No item is clearly first; none has a chance above 0.10."),
    ],
)
def test_the_answer_claims_what_the_draws_support(orders, said):
    fit = made_up.with_orders(list(string.ascii_lowercase[: len(orders[0])]), orders)
    assert said in text_of(fit._repr_html_())


def test_the_answer_names_relevant_items_and_clear_effects():
    fit = made_up.with_orders(["a", "b", "c"], [[0, 1, 2], [1, 0, 2]] * 5)
    fit.tables["relevance"] = pl.DataFrame({"item": ["a", "b", "c"], "probability": [1.0, 0.9, 0.1]})
    effects = pl.DataFrame({"covariate": ["price", "age", "size"], "mean": [-2.0, 0.5, 3.0]})
    fit.tables["effects"] = effects.with_columns(lower=pl.col("mean") - 1, upper=pl.col("mean") + 1)
    assert (
        "Of 3 items, 2 are probably relevant: a and b. Other things equal, items with higher size rank better. "
        "Other things equal, items with higher price rank worse."
    ) in text_of(fit._repr_html_())


def test_only_a_fit_without_warnings_is_called_trustworthy(quick, tmp_path):
    for draws, trusted in ((10, True), (2, False)):
        fit = made_up.with_orders(["a", "b"], [[0, 1]] * draws)
        assert ("can be trusted" in fit.report(tmp_path / "report.html").read_text("utf-8")) == trusted


def test_the_notebook_view_escapes_labels(awkward):
    view = awkward._repr_html_()
    assert not re.search("<(script|img)", view)
    assert all(label in text_of(view) for label in made_up.AWKWARD[:5])
    assert awkward.verdict in view
    assert all(f">{output}</td>" in view for output in awkward.verdicts()["output"])


def test_only_an_earlier_report_is_replaced_unasked(quick, mallows, awkward, tmp_path):
    path = tmp_path / "page.html"
    path.write_text("<!doctype html>\nmine")
    with pytest.raises(rs.InputError, match=r"is not a report.*overwrite"):
        mallows.report(path)
    assert path.read_text() == "<!doctype html>\nmine"
    mallows.report(path, overwrite=True)
    assert awkward.report(str(path)) == path
    assert "Andrew Luck" not in path.read_text("utf-8")
    assert list(tmp_path.iterdir()) == [path]


def test_bad_places_are_refused(quick, mallows, tmp_path):
    (tmp_path / "file").touch()
    for path, message in (
        (tmp_path, "is a folder"),
        (tmp_path / "file" / "r.html", "Cannot write"),
        (None, "path must"),
    ):
        with pytest.raises(rs.InputError, match=message):
            mallows.report(path, overwrite=True)


def test_an_edited_report_is_the_users_file(quick, mallows, tmp_path):
    path = mallows.report(tmp_path / "report.html")
    edited = path.read_bytes().replace(b"</main>", b"<p>Our conclusions</p></main>")
    for content in (edited, b"<!doctype html>\n<!-- raysamplers report -->\n<p>Without a checksum</p>"):
        path.write_bytes(content)
        with pytest.raises(rs.InputError, match=r"edited.*--overwrite"):
            mallows.report(path)
        assert path.read_bytes() == content


def test_a_path_through_a_missing_folder_replaces_nothing(quick, mallows, tmp_path):
    (tmp_path / "survey.csv").write_text("mine")
    with pytest.raises(rs.InputError, match="is not a report"):
        mallows.report(tmp_path / "missing" / ".." / "survey.csv")
    assert (tmp_path / "survey.csv").read_text() == "mine"


def test_a_file_that_appears_during_the_plots_stays(mallows, tmp_path, monkeypatch):
    path = tmp_path / "report.html"
    monkeypatch.setattr(plots, "available", lambda fit: [] * path.write_text("mine"))
    with pytest.raises(rs.InputError, match="is not a report"):
        mallows.report(path)
    assert path.read_text() == "mine"
    assert list(tmp_path.iterdir()) == [path]


def test_a_report_never_replaces_a_file_of_a_run(quick, mallows, tmp_path):
    run = mallows.save(tmp_path / "run")
    before = {file: file.read_bytes() for file in run.iterdir()}
    for file in before:
        with pytest.raises(rs.InputError, match="run folder"):
            mallows.report(file, overwrite=True)
    assert {file: file.read_bytes() for file in run.iterdir()} == before


@pytest.mark.skipif(os.name == "nt", reason="Windows has no such modes")
def test_a_private_report_stays_private(quick, mallows, tmp_path):
    path = mallows.report(tmp_path / "report.html")
    path.chmod(0o600)
    assert mallows.report(path).stat().st_mode & 0o777 == 0o600


def test_a_full_disk_leaves_the_earlier_report(quick, mallows, tmp_path, monkeypatch):
    path = mallows.report(tmp_path / "report.html")
    before = path.read_bytes()

    def half(self, content):
        self.write_text("half")
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", half)
    with pytest.raises(rs.RunError, match="No space left"):
        page.write_report(mallows, path)
    assert path.read_bytes() == before
    assert list(tmp_path.iterdir()) == [path]


def test_the_command_writes_into_the_run_by_default(quick, mallows, tmp_path):
    app, run, other = typer.Typer(), mallows.save(tmp_path / "run"), tmp_path / "other.html"
    app.command()(report)
    done = CliRunner().invoke(app, [str(run)])
    assert done.stdout == f"{run / 'report.html'}\n"
    assert mallows.verdict in done.stderr
    other.write_text("mine")
    assert isinstance(CliRunner().invoke(app, [str(run), "--out", str(other)]).exception, rs.InputError)
    assert CliRunner().invoke(app, [str(run), "--out", str(other), "--overwrite"]).exit_code == 0
    assert other.read_bytes() == (run / "report.html").read_bytes()
    assert rs.load(run).verdict == mallows.verdict

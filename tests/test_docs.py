"""Runs the `python` and `sh` blocks of every page, in order, in a scratch folder that holds examples/."""

import re
import shlex
import shutil
import subprocess
import sys

import polars as pl
import pytest
from typer.testing import CliRunner

import raysamplers as rs
from raysamplers.cli.main import app
from scripts import reference
from tests.conftest import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def run_command(line):
    """In this process, which saves importing everything again for each line."""
    program, *words = shlex.split(line, comments=True)
    if program == "scripts/test":
        return  # that is what is running
    assert program in ("raysamplers", "scripts/run"), f"put {line!r} in a text block"
    target = words[-1] if words[-2:-1] == [">"] else None
    result = CliRunner().invoke(app, words[:-2] if target else words, catch_exceptions=False)
    assert result.exit_code == 0, f"{line}\n{result.output}"
    if target:
        with open(target, "w", encoding="utf-8") as file:
            file.write(result.stdout)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_examples_run_and_links_lead_somewhere(page, tmp_path, monkeypatch):
    text, names = page.read_text(encoding="utf-8"), {}
    for target in re.findall(r"\]\((?!https?:|#)([^)#]+)", text):
        assert (page.parent / target).exists(), target
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    for language, code in BLOCK.findall(text):
        if language == "python":
            exec(compile(code, str(page), "exec"), names)
        else:
            for line in code.replace("\\\n", " ").splitlines():
                if line.strip() and not line.startswith("#"):
                    run_command(line)


@pytest.mark.parametrize(
    ("page", "name", "sheet"),
    [("survey", "issues_best_worst", "Shares"), ("genes", "prostate_genes", "Relevance")],
)
def test_a_recipe_takes_a_real_file_to_a_workbook(page, name, sheet, public_data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    code = BLOCK.findall((ROOT / "docs" / "recipes" / f"{page}.md").read_text(encoding="utf-8"))[0][1]
    lines = re.sub(
        r"examples/\S+", lambda _: shlex.quote(str(public_data / f"{name}.csv")), code
    ).splitlines()
    assert len(lines) <= 3
    for line in lines:
        run_command(line)
    assert pl.read_excel(tmp_path / page / "tables.xlsx", sheet_name=sheet).height > 10


def undocumented(value):
    said = {name for names in reference.described(value)[1] for name in names.split(", ")}
    return said ^ set(reference.parameters(value))


def test_every_public_name_and_parameter_is_described():
    listed = {name: value for _, name, value in reference.everything()}
    assert set(rs.__all__) - set(listed) == {"__version__"}
    assert [name for name, value in listed.items() if not reference.described(value)[0]] == []
    assert {name: undocumented(value) for name, value in listed.items() if undocumented(value)} == {}
    assert undocumented(lambda nameless: None) == {"nameless"}


def test_the_reference_is_current():
    assert reference.PAGE.read_text(encoding="utf-8") == reference.page(), "run python -m scripts.reference"


def test_the_site_builds_without_warnings_and_has_a_search(tmp_path):
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", tmp_path]
    built = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert built.returncode == 0, built.stderr
    assert "MisfitWarning" in (tmp_path / "search" / "search_index.json").read_text(encoding="utf-8")

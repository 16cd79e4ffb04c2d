"""Runs the `python` and `sh` blocks of every page, in order, in a scratch folder that holds examples/."""

import re
import shlex
import shutil

import pytest
from typer.testing import CliRunner

from raysamplers.cli.main import app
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

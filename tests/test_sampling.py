"""The sample of cases that the usual and the quick run take."""

import re
import shutil
import subprocess
import sys
from datetime import date

import pytest

from tests import conftest

CASES = """
import pytest
@pytest.mark.parametrize("case", range(12))
def test_grid(case): pass
@pytest.mark.parametrize("case", range(2))
def test_few(case): pass
def test_a_cut_link_changes_no_draw(): pass
"""


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs a small suite under this project's conftest. Gives the cases that passed, and the output."""
    monkeypatch.setenv("PYTEST_DISABLE_PLUGIN_AUTOLOAD", "1")
    shutil.copy(conftest.__file__, tmp_path)
    (tmp_path / "test_cases.py").write_text(CASES)

    def run(*options):
        command = [sys.executable, "-m", "pytest", "-rp", "-q", "-o", f"pythonpath={conftest.ROOT}", *options]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return set(re.findall(r"PASSED \S+::(\S+)", done.stdout)), done.stdout

    return run


@pytest.mark.parametrize("kind", ["--sampled", "--quick"])
def test_every_case_gets_its_turn_within_seven(run, kind):
    samples = [run(kind, f"--turn={turn}")[0] for turn in range(7)]
    assert len(set().union(*samples)) == 15
    assert all(3 <= len(sample) <= 8 for sample in samples)


def test_workers_agree_and_the_printed_turn_repeats_their_sample(run):
    sample, output = run("--sampled", "-p", "xdist.plugin", "-n", "2")
    (turn,) = re.findall(r"again: scripts/test --turn (\d+)", output)
    assert run("--sampled", "--turn", turn)[0] == sample


@pytest.mark.skipif(not shutil.which("git"), reason="git is not installed")
def test_the_turn_follows_the_commit(tmp_path):
    git = [
        "git",
        "-C",
        tmp_path,
        "-c",
        "user.name=a",
        "-c",
        "user.email=a@example.org",
        "-c",
        "commit.gpgsign=false",
    ]
    subprocess.run([*git, "init", "-q"], check=True)
    turns = set()
    for number in range(60):
        subprocess.run([*git, "commit", "-q", "--allow-empty", "-m", str(number)], check=True)
        turns.add(conftest.turn_of(tmp_path))
    assert {turn % 3 for turn in turns} == {0, 1, 2}
    assert conftest.turn_of(tmp_path) == conftest.turn_of(tmp_path)


def test_without_git_the_turn_follows_the_date(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    before, turn, after = date.today(), conftest.turn_of(conftest.ROOT), date.today()
    assert turn in {day.toordinal() % conftest.TURNS for day in (before, after)}

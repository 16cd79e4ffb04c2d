"""A run folder loses nothing: neither the user's files in it, nor an earlier run."""

import errno
import json
import os
import shutil
import tempfile
from contextlib import suppress
from pathlib import Path

import hypothesis.strategies as st
import polars as pl
import pytest
from hypothesis import example, given, settings
from typer.testing import CliRunner

import raysamplers as rs
from raysamplers.cli.main import app
from tests.checks import assert_same_draws
from tests.conftest import ROOT
from tests.engine.jobs import MODEL, SHORT, disturb, interrupt, mixed_data

TINY = ["--chains", "1", "--warmup", "4", "--draws", "4", "--seed", "1", "--backend", "threads"]
ANSWERS = pl.DataFrame({"a": [1, 1, 2], "b": [2, 3, 1], "c": [3, 2, 3]})
STORED = ROOT / "tests" / "runs" / "format-2" / "mallows"


def command(*words):
    return CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)


def contents(folder):
    return {
        file.name: file.read_bytes() for file in folder.iterdir() if file.is_file() and file.stat().st_size
    }


def strays(folder):
    named = {entry["name"] for entry in json.loads((folder / "manifest.json").read_text())["files"].values()}
    return (
        {file.name for file in folder.iterdir() if file.is_dir() or file.stat().st_size}
        - named
        - {"manifest.json"}
    )


class Crash(BaseException):
    """Stands for the end of the process."""


def fail_at(patch, step, error):
    """From the `step`-th change to the disk on, each raises. After a `Crash` nothing is cleared up either."""
    calls = []

    def failing(real):
        def call(*arguments, **options):
            calls.append(real)
            if len(calls) > step:
                raise error
            return real(*arguments, **options)

        return call

    for name in ("fsync", "replace", *["unlink"] * isinstance(error, Crash)):
        patch.setattr(os, name, failing(getattr(os, name)))


@pytest.fixture(scope="module")
def own_names(tmp_path_factory):
    """The very names that the runs of the property test give their files."""
    folder = tmp_path_factory.mktemp("names")
    ANSWERS.write_parquet(folder / "input")
    assert command("fit", folder / "input", "--out", folder / "run", *TINY).exit_code == 0
    return sorted(file.name for file in (folder / "run").iterdir())


HEX = st.text("0123456789abcdef", min_size=12, max_size=12)
NAMES = st.one_of(
    st.builds(
        "{}-{}.{}".format,
        st.sampled_from(["survey", "draws", "items"]),
        HEX,
        st.sampled_from(["parquet", "arrow"]),
    ),
    st.sampled_from(
        [
            ".lock",
            ".partial",
            "report.html",
            ".raysamplers-0.journal",
            ".raysamplers-0.partial",
            "manifest.json",
        ]
    ),
    st.text(st.characters(codec="utf-8", exclude_characters="/\0"), min_size=1, max_size=12).filter(
        lambda name: name.strip(".")
    ),
    st.integers(0, 20),  # one of `own_names`
)


@settings(max_examples=8, deadline=None, derandomize=True, database=None)
@given(names=st.lists(NAMES, min_size=1, max_size=6), step=st.integers(0, 12))
@example(names=["survey-202612291400.parquet", ".lock", ".partial", "report.html"], step=3)
@example(names=list(range(1, 6)), step=0)
@example(names=["input", 0], step=0)
def test_no_command_changes_a_file_of_the_users(own_names, names, step):
    names = list(
        dict.fromkeys(own_names[name % len(own_names)] if isinstance(name, int) else name for name in names)
    )
    with tempfile.TemporaryDirectory() as place:
        folder, more = Path(place, "run"), Path(place, "more.csv")
        folder.mkdir()
        more.write_text("a,b,c\n3,2,1\n")
        ANSWERS.write_parquet(file := folder / "input")
        file = file.rename(folder / names[0])
        for name in names[1:]:
            (folder / name).write_text('{"format": 1, "mine": true}')
        mine = contents(folder)
        refused = {"manifest.json", ".raysamplers.lock"} & set(names)
        fit = ("fit", file, "--out", folder, *TINY)
        for words in (fit, (*fit, "--overwrite"), ("resume", folder, "--draws", 6), ("update", folder, more)):
            assert command(*words).exit_code == (2 if refused else 0)
            assert mine.items() <= contents(folder).items()
        command("report", folder)
        with pytest.MonkeyPatch.context() as patch:
            fail_at(patch, step, OSError(errno.ENOSPC, "No space left"))
            assert command(*fit, "--overwrite", "--chains", 2).exit_code == (2 if refused else 1)
        assert mine.items() <= contents(folder).items()
        assert refused or rs.load(folder).data.n_rankers == 4


@pytest.mark.parametrize("earlier", [False, True])
def test_a_crash_at_any_step_leaves_a_whole_run_and_is_cleared_up(earlier, tmp_path):
    old, new = rs.load(STORED), rs.load(STORED.with_name("angle"))
    for step in range(60):
        folder = tmp_path / str(step)
        folder.mkdir()
        if earlier:
            old.save(folder)
        (folder / "draws-0123456789ab.arrow").write_text("mine")
        with pytest.MonkeyPatch.context() as patch, suppress(Crash):
            fail_at(patch, step, Crash())
            new.save(folder, overwrite=True)
            break
        if earlier:
            assert rs.load(folder).model in (old.model, new.model)
        assert_same_draws(rs.load(new.save(folder, overwrite=True)), new)
        assert strays(folder) == {"draws-0123456789ab.arrow"}
    assert 10 < step < 59


def test_a_copy_of_a_runs_own_file_stays(tmp_path):
    rs.load(STORED).save(tmp_path / "run")
    draws = next((tmp_path / "run").glob("draws-*"))
    shutil.copy(draws, tmp_path / "copy")
    rs.resume(tmp_path / "run", draws=20, progress=False)
    assert not draws.exists()
    shutil.copy(tmp_path / "copy", draws)
    rs.resume(tmp_path / "run", draws=30, progress=False)
    assert strays(tmp_path / "run") == {draws.name}


@pytest.mark.parametrize("overwrite", [False, True])
def test_a_run_without_its_manifest_is_refused(overwrite, tmp_path):
    (rs.load(STORED).save(tmp_path) / "manifest.json").unlink()
    before = contents(tmp_path)
    with pytest.raises(rs.InputError, match=r"holds files of a run.*but not its manifest"):
        MODEL.fit(mixed_data(), out=tmp_path, overwrite=overwrite, **SHORT)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("stretch", [0, 6], ids=["in warm-up", "among the draws"])
def test_an_earlier_run_stays_until_the_new_one_has_results(stretch, tmp_path, monkeypatch):
    before = contents(rs.load(STORED).save(tmp_path))
    with monkeypatch.context() as patch, suppress(KeyboardInterrupt):
        disturb(patch, interrupt, [stretch])
        MODEL.fit(mixed_data(), out=tmp_path, overwrite=True, **SHORT)
    assert contents(tmp_path) == before
    (aside,) = tmp_path.glob("unfinished-*")
    whole = MODEL.fit(mixed_data(), out=tmp_path, overwrite=True, **SHORT)
    assert_same_draws(rs.load(tmp_path), whole)
    assert_same_draws(rs.resume(aside, progress=False), whole)
    assert strays(tmp_path) == {aside.name}

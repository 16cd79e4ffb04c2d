import io
import json
import os
import shlex
import subprocess
import sys

import polars as pl
import pytest
import typer
from typer.testing import CliRunner

import raysamplers as rs
from raysamplers.cli.main import COMMANDS, app
from raysamplers.families.registry import names
from tests.engine.jobs import disturb, force_rounds, in_round_two, interrupt, python, ticking

SHORT = "--warmup 20 --draws 20 --seed 1"


@pytest.fixture
def run(tmp_path, monkeypatch, examples):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "nfl.csv").write_bytes((examples / "nfl_rankings.csv").read_bytes())

    def invoke(line, status=0):
        result = CliRunner().invoke(app, shlex.split(line), catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result

    return invoke


def test_help_is_short_and_shows_one_family():
    def shown(*words):
        return CliRunner().invoke(app, ["fit", *words], terminal_width=78).stdout

    usual, wand = shown("--help"), shown("--model", "wand", "--help")
    assert len(usual.splitlines()) <= 60 and "--clusters" in usual and "--reliability" not in usual
    assert "--reliability" in wand and "--distance" not in wand
    every = "".join(shown(f"--model={name}", "--help-all") for name in names())
    for option in typer.main.get_command(app).commands["fit"].params[1:]:
        assert option.opts[0] in every


def test_a_shell_completes_commands_and_flags():
    def completed(line):
        asked = {
            "_RAYSAMPLERS_COMPLETE": "complete_bash",
            "COMP_WORDS": line,
            "COMP_CWORD": str(line.count(" ")),
        }
        command = [sys.executable, "-m", "raysamplers"]
        return subprocess.run(command, env=os.environ | asked, capture_output=True, text=True).stdout.split()

    assert completed("raysamplers up") == ["update"]
    assert "--clusters" in completed("raysamplers fit --clu")


def test_help_loads_neither_ray_nor_numba():
    code = """
import sys
from typer.testing import CliRunner
from raysamplers.cli.main import app
for command in [[], *([name] for name in sys.argv[1:])]:
    assert CliRunner().invoke(app, [*command, "--help"]).exit_code == 0
assert not {"ray", "numba", "polars", "numpy"} & set(sys.modules)
"""
    result = python(code, *COMMANDS)
    assert result.returncode == 0, result.stderr


def test_an_offered_reading_has_a_line_of_its_own_and_works(run, tmp_path):
    (tmp_path / "coded.csv").write_text("home,away,result\na,b,1\nb,c,1\nc,a,-1\nb,a,-1\n")
    offered = [line for line in run("inspect coded.csv", 2).stderr.splitlines() if line.startswith("  --")]
    assert "1: a > b" in run(f"inspect coded.csv {offered[0]}").stdout


def test_fit_prints_the_consensus_and_a_verdict(run):
    result = run("fit nfl.csv --seed 1 --out run")
    assert "Andrew Luck" in result.stdout.splitlines()[6]
    assert "Verdict: Converged" in result.stdout
    assert "Plan: 4 whole chains" in result.stderr
    assert "--unranked" in result.stderr
    assert run("summary run").stdout == result.stdout


def test_a_fit_that_ends_unconverged_says_so_in_its_status_after_writing_its_results(run, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("raysamplers.posterior.verdicts.ESS_PER_CHAIN", 10**6)
        ticking(patch)
        printed = run("fit nfl.csv --seed 1 --out run --time-limit 3 --format json", 3)
        assert len(json.loads(printed.stdout)) == 24 and "Needs more draws" in printed.stderr
        assert rs.load("run").details["stopped"] == "time limit"
        run("resume run --time-limit 3", 3)
        run("summary run")
        run("resume run --draws 1001")  # the user chose this length
    monkeypatch.setattr(rs.Fit, "verdict", "Read the warnings (largest R-hat 1.001, smallest ESS 900)")
    run("fit nfl.csv --seed 1")


@pytest.mark.parametrize("format", ["json", "csv"])
def test_output_for_programs_is_utf_8_under_any_code_page(format):
    command = [
        sys.executable,
        "-m",
        "raysamplers",
        "simulate",
        "--items",
        "Łódź,café,寿司",
        "--format",
        format,
    ]
    printed = subprocess.run(
        command, env=os.environ | {"PYTHONIOENCODING": "cp1252"}, capture_output=True
    ).stdout
    table = (pl.read_json if format == "json" else pl.read_csv)(io.BytesIO(printed))
    assert set(table["item"]) == {"Łódź", "café", "寿司"}


def test_tables_match_python(run):
    printed = run(f"fit nfl.csv {SHORT} --distance kendall --clusters 2 --out run --format json")
    fit = rs.Mallows("kendall", 2).fit(rs.read("nfl.csv"), warmup=20, draws=20, seed=1, progress=False)
    assert json.loads(printed.stdout) == fit.consensus().to_dicts()
    assert "Verdict" in printed.stderr
    assert pl.read_csv(io.StringIO(run("summary run --k 3 --format csv").stdout)).equals(fit.top_k(3))
    assert json.loads(run("recommend run --k 1 --format json").stdout) == fit.recommend(1).to_dicts()
    pl.DataFrame({"ranker": ["expert_2"], "item_a": "Eli Manning", "item_b": "Brian Hoyer"}).write_csv(
        "pairs.csv"
    )
    assert (
        json.loads(run("predict run pairs.csv --format json").stdout)
        == fit.predict(pl.read_csv("pairs.csv")).to_dicts()
    )


@pytest.mark.parametrize("kind", ["complete", "top", "gaps", "ties", "pairs", "ratings", "counts"])
def test_simulated_data_reads_back(run, tmp_path, kind):
    (tmp_path / "made.csv").write_text(
        run(f"simulate --kind {kind} --items a,b,c,d --rho 2,1,4,3 --alpha 5 --seed 1").stdout
    )
    made = rs.Mallows().simulate(100, list("abcd"), kind=kind, rho=[2, 1, 4, 3], alpha=5, seed=1)
    assert (
        rs.read("made.csv", **{"layout": "long"} if kind != "pairs" and kind != "ratings" else {})
        == made.data
    )


def test_map_compare_and_normalizer(run):
    assert "Log-likelihood" in run("map nfl.csv --starts 2 --seed 1").stdout
    assert [
        row["clusters"]
        for row in json.loads(run(f"compare nfl.csv --clusters 1-2 {SHORT} --format json").stdout)
    ] == [1, 2]
    assert json.loads(run("normalizer 50 --alphas 1:3:2 --format json").stdout)[1]["log_z"] == pytest.approx(
        108.682043461
    )


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("fit missing.csv", "missing.csv"),
        ("fit nfl.csv --clusters 0", "clusters must be a whole number of at least 1"),
        ("fit nfl.csv --clusters two", "Cannot read --clusters 'two'"),
        ("fit nfl.csv --clusters 14", "only 13 rankers"),
        ("fit nfl.csv --draws -5", "draws must be"),
        ("fit nfl.csv --time-limit soon", "Cannot read --time-limit 'soon'"),
        ("fit nfl.csv --time-limit 0", "time_limit must be"),
        ("fit nfl.csv --draws 2000000000", "GB of memory"),
        ("fit nfl.csv --distance kendal", "Did you mean 'kendall'"),
        ("fit nfl.csv --model mallow", "Did you mean 'mallows'"),
        ("fit nfl.csv --backend rai", "Did you mean 'ray'"),
        ("fit nfl.csv --alpha-rate nan", "alpha_rate must be a finite number"),
        ("fit nfl.csv --mistakes", "the data has none"),
        ("fit nfl.csv --model mallows --relevant 3", "no option of --model mallows"),
        ("fit nfl.csv --mistakes --relevant 3", "no option of --model mallows"),
        ("fit nfl.csv --prior-alpha 2", "needs both"),
        ("fit nfl.csv --out nfl.csv", "Cannot make the folder"),
        ("summary .", "not a run folder"),
        ("simulate --clusters 2 --tau 0.5,0.6", "add up to 1"),
        ("simulate --kind top --size 11", "at most 10"),
        ("compare nfl.csv --clusters 3-1", "Cannot read --clusters"),
        ("normalizer 30 --distance spearman --method exact", "up to 20 items"),
    ],
)
def test_bad_input_exits_with_2_and_a_remedy(run, line, words):
    result = run(line, 2)
    assert words in result.stderr
    assert not result.stdout


def test_a_count_of_a_billion(run, tmp_path):
    (tmp_path / "big.soi").write_text("# NUMBER ALTERNATIVES: 4\n1000000000: 2,1\n5: 1,2,3,4\n")
    assert "1,000,000,005 rankers" in run(f"fit big.soi {SHORT}").stdout
    assert "Verdict: Converged" in run("fit big.soi --model mallows --unranked unseen --seed 1").stdout
    assert "GB of memory" in run("fit big.soi --unranked unseen --clusters 2", 2).stderr


def test_labels_stay_text(run, tmp_path):
    labels = ["=cmd()", "[red]x[/red]", "\x1b[2Jy", "-2"]
    pl.DataFrame([labels], schema=[f"rank_{k}" for k in range(1, 5)], orient="row").write_csv("odd.csv")
    shown = run(f"fit odd.csv {SHORT} --out run").stdout
    assert "[red]x[/red]" in shown
    assert "\\x1b[2Jy" in shown
    assert "\x1b" not in shown
    cells = pl.read_csv(io.StringIO(run("summary run --format csv").stdout), infer_schema=False)["item"]
    assert set(cells) == {"'=cmd()", "[red]x[/red]", "\\x1b[2Jy", "-2"}
    assert {row["item"] for row in json.loads(run("summary run --format json").stdout)} == set(labels)


def test_ctrl_c_without_a_folder_keeps_the_draws(run, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        disturb(patch, interrupt, [2])
        stopped = run("fit nfl.csv --warmup 1 --draws 50 --seed 1", 130)
    command = stopped.stderr.splitlines()[-1].partition("raysamplers ")[2]
    assert run(command).stdout == run("fit nfl.csv --warmup 1 --draws 50 --seed 1").stdout


def test_a_fit_lengthens_itself_unless_a_length_is_given(run, monkeypatch):
    force_rounds(monkeypatch, 2)
    ticking(monkeypatch)
    fixed = run("fit nfl.csv --seed 1 --thin 1 --time-limit 60")
    assert "Round 1" not in fixed.stderr
    assert "time_limit has no effect" in fixed.stderr
    assert "time limit allowed only 1 round" in run("fit nfl.csv --seed 1 --time-limit 3 --out run", 3).stdout
    resumed = run("resume run --time-limit none", 3)
    assert "Round 1: Needs more draws" in resumed.stderr
    assert "predictions   Needs more draws" in resumed.stdout
    rows = json.loads(run("summary run --table verdicts --format json").stdout)
    assert rows == rs.load("run").verdicts().to_dicts()


def test_ctrl_c_in_a_later_round_saves_the_last_whole_one(run, monkeypatch):
    force_rounds(monkeypatch, 2)
    in_round_two(monkeypatch, 0, interrupt)
    stopped = run("fit nfl.csv --seed 1", 130)
    assert "4 chains of 1,000 draws" in stopped.stdout
    command = stopped.stderr.splitlines()[-1].partition("raysamplers ")[2]
    assert run(command, 3).stdout == run("fit nfl.csv --seed 1", 3).stdout


@pytest.mark.parametrize("line", ["predict run pairs.csv --separator tab", "recommend run --top-items 5"])
def test_a_reading_option_without_data_is_refused(run, line):
    assert "how to read --data" in run(line, 2).stderr


def test_a_plain_fit_loads_nothing_that_it_does_not_use(run):
    code = """
import sys
from raysamplers.cli.main import app
app(["fit", "nfl.csv", "--seed", "1"], standalone_mode=False)
print(*{"pandas", "xarray", "matplotlib", "ray", "scipy.interpolate"} & set(sys.modules), sep="|", end="|")
"""
    python(code)  # it may have to work out the normaliser
    job = python(code)
    assert "Verdict" in job.stdout and job.stdout.endswith("\n|"), job.stdout[-80:] + job.stderr


def test_compile_leaves_nothing_for_a_fit_to_compile(run):
    assert "1 of 1: bard" in run("compile --model bard").stderr
    job = python(
        "from raysamplers.cli.main import main; main()", "fit", "nfl.csv", "--model", "bard", *SHORT.split()
    )
    assert "Verdict" in job.stdout and "Compiling" not in job.stderr
    assert "mallows" in run("compile --model malows", 2).stderr

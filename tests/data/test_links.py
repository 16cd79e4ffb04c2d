"""Groups of items that nobody compared: finding them, noting them, and refusing data that compares nothing."""

import itertools

import numpy as np
import polars as pl
import pytest
from typer.testing import CliRunner

import raysamplers as rs
from raysamplers.cli.main import app
from raysamplers.data import links, rows
from tests import naive

ITEMS = list("abcde")
MODELS = [rs.Mallows(), rs.Thurstone(), rs.PartitionMallows(1), rs.Bard(1), rs.Wand(), rs.Angle()]
SHORT = {"chains": 1, "warmup": 4, "draws": 4, "seed": 1, "backend": "threads", "progress": False}
ONE_EACH = {"ranker": [1, 2, 3, 4], "item": list("abca"), "rating": [5, 3, 1, 5]}


def random_answer(rng, name):
    chosen = rng.permutation(ITEMS)[: rng.integers(1, 5)].tolist()
    kind, ranker = (
        rng.choice(["top", "tie", "silent", "pair", "groups"], p=[0.04, 0.1, 0.1, 0.2, 0.56]),
        [name],
    )
    if kind == "pair":
        winner, loser = rng.permutation(ITEMS)[:2].tolist()
        return rs.Rankings.from_pairs({"ranker": ranker, "winner": [winner], "loser": [loser]}, ITEMS)
    if kind == "groups":
        rank, group = rng.integers(1, 3, (2, len(chosen)))
        table = {"ranker": ranker * len(chosen), "item": chosen, "rank": rank, "group": group}
        return rs.Rankings.from_ranks(table, ITEMS, "unseen")
    return rs.Rankings.from_orders({name: {"top": chosen, "tie": [set(ITEMS)], "silent": []}[kind]}, ITEMS)


def linked_by_enumeration(data):
    """Two items are compared if all rankings that fit an answer put them in one order."""
    linked = np.eye(len(ITEMS), dtype=int)
    for row in range(data.n_rows):
        fitting = naive.permutations(len(ITEMS))[naive.violations(data, row) == 0]
        before = (fitting[:, :, None] < fitting[:, None]).all(axis=0)
        linked |= before | before.T
    return np.linalg.matrix_power(linked, len(ITEMS)) > 0


@pytest.mark.parametrize("chunk", [2, 1000])
def test_groups_match_enumeration(chunk, monkeypatch):
    monkeypatch.setattr(links, "_CHUNK", chunk)
    rng, counts = np.random.default_rng(chunk), set()
    answers = [random_answer(rng, f"ranker {number}") for number in range(40)]
    for _ in range(60):
        data = rs.Rankings.concat(answers[at] for at in rng.permutation(40)[: rng.integers(1, 6)])
        np.testing.assert_array_equal(data.groups[:, None] == data.groups, linked_by_enumeration(data))
        counts.add(data.groups.max() + 1)
    assert counts == {1, 2, 3, 4, 5}


def test_notes_name_only_a_few_groups_and_items():
    items = [f"i{number}" for number in range(40)]
    data = rs.Rankings.from_orders([items[at : at + 5] for at in range(0, 30, 5)], items, "unseen")
    groups, alone = links.notes(data.groups, items)
    assert "6 groups" in groups and "('i0', 'i1', 'i2' and 2 more)" in groups and "i20" not in groups
    assert "'i34' and 5 more with any other item" in alone
    assert links.notes(rs.Rankings.from_orders([["i3"]], items).groups, items) == []


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_fits_and_searches_note_the_groups(model):
    data = rs.Rankings.from_pairs({"winner": list("aacc"), "loser": list("bbdd")}, ITEMS)
    for found in (model.fit(data, **SHORT), model.map(data, 1, 1, "threads", progress=False)):
        text = " ".join(found.notes)
        assert "('a', 'b'), ('c', 'd'). The order between the groups rests on the model" in text
        assert "Nobody compared 'e' with any other item" in text
    linked = rs.Rankings.from_pairs({"winner": list("abcd"), "loser": list("bcde")})
    assert "not on any answer" not in " ".join(model.fit(linked, **SHORT).notes)


@pytest.mark.parametrize(
    "data",
    [
        rs.Rankings.from_ratings(ONE_EACH),
        rs.Rankings.from_ratings({"ranker": [1, 1, 2, 2], "item": list("abbc"), "rating": [5, 5, 1, 1]}),
        rs.Rankings.from_orders([[set(ITEMS)], []]),
        rs.Rankings.from_ranks(
            {"ranker": [1, 1], "item": list("ab"), "rank": [1, 2], "group": [1, 2]}, unranked="unseen"
        ),
    ],
    ids=["one each", "rated alike", "all tied", "groups of one"],
)
def test_data_that_compares_nothing_is_refused(data):
    calls = [[model.fit, model.map, lambda data, model=model: rs.compare(data, model)] for model in MODELS]
    for call in itertools.chain([rs.baseline], *calls):
        with pytest.raises(rs.InputError, match="nothing is compared"):
            call(data)


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_a_stored_run_that_compares_nothing_opens_and_resumes(model, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(rows, "checked", lambda data: data)
        model.fit(rs.Rankings.from_ratings(ONE_EACH), out=tmp_path, **SHORT)
    assert rs.load(tmp_path).data.n_rankers == 4
    resumed = rs.resume(tmp_path, draws=6, backend="threads", progress=False)
    assert "Nobody compared 'a', 'b', 'c'" in " ".join(resumed.notes)


@pytest.mark.parametrize("command", ["fit", "map", "compare", "baseline"])
def test_the_commands_refuse_with_exit_2(command, tmp_path):
    pl.DataFrame(ONE_EACH).write_csv(tmp_path / "ratings.csv")
    result = CliRunner().invoke(app, [command, str(tmp_path / "ratings.csv")], catch_exceptions=False)
    assert result.exit_code == 2 and "nothing is compared" in " ".join(result.output.split())

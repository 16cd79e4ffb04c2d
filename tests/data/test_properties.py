"""What is written reads back, and whatever is read gives data or an `InputError`."""

import contextlib
import io
import itertools

import numpy as np
import polars as pl
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from raysamplers import InputError, Rankings
from raysamplers.data import ranks
from raysamplers.data.layouts import LAYOUTS, scale
from raysamplers.data.read import read_table
from tests.data.test_formats import SAVED, TABLES
from tests.data.twins import TWINS


def quick(examples):
    return settings(
        max_examples=examples,
        derandomize=True,
        deadline=None,
        database=None,
        suppress_health_check=list(HealthCheck),
    )


LABELS = [
    "tea",
    "café au lait",
    "Roe, J.",
    'the "best"',
    "a;b",
    "=1+1",
    "007",
    "<b>",
    "寿司",
    "x|y",
    "O'Neil",
]
items = st.lists(st.sampled_from(LABELS), min_size=3, max_size=6, unique=True)


@st.composite
def lists(draw, ties="keep"):
    """Items, and by ranker an order with ties and blanks. The first ranker names every item."""
    labels, result = draw(items), {}
    for ranker in range(draw(st.integers(1, 5))):
        order = draw(st.permutations(labels))[: draw(st.integers(1, len(labels))) if ranker else None]
        tiers = [{order[0]}]
        for label in order[1:]:
            tiers[-1].add(label) if ties and draw(st.integers(0, 3)) == 3 else tiers.append({label})
        result[f"0{ranker}"] = tiers
    return labels, result


@st.composite
def writers(draw):
    kind = draw(st.sampled_from([",", ";", "\t", "parquet", "ndjson"]))
    encoding = draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]))

    def save(frame):
        if len(kind) == 1:
            return frame.write_csv(separator=kind).encode(encoding)
        content = io.BytesIO()
        getattr(frame, f"write_{kind}")(content)
        return content.getvalue()

    return save


@quick(30)
@given(lists(), writers(), st.sampled_from(["below", "unseen"]))
def test_ranks_read_back_long_and_wide(read, drawn, save, unranked):
    data = Rankings.from_orders(drawn[1], drawn[0], unranked)
    assert read(save(data.to_polars()), unranked=unranked) == data
    assert read(save(data.to_polars().pivot("item", index="ranker")), unranked=unranked) == data
    assert (
        read(save(data.to_polars().pivot("ranker", index="item")), unranked=unranked, rankers_in="columns")
        == data
    )


@quick(30)
@given(lists(ties=False), writers())
def test_orders_read_back(read, drawn, save):
    rows = [
        {"ranker": who} | {f"rank_{at + 1}": min(tier) for at, tier in enumerate(order)}
        for who, order in drawn[1].items()
    ]
    assert read(save(pl.DataFrame(rows))) == Rankings.from_orders(drawn[1])


@quick(30)
@given(lists(), writers())
def test_ratings_read_back(read, drawn, save):
    rows = [
        (who, item, 5 - at / 2)
        for who, order in drawn[1].items()
        for at, tier in enumerate(order)
        for item in sorted(tier)
    ]
    frame = pl.DataFrame(rows, ["ranker", "item", "rating"], orient="row")
    assert read(save(frame)) == Rankings.from_ratings(frame)


@quick(30)
@given(lists(), writers(), st.integers(1, 10**6))
def test_pairs_groups_counts_and_mixes_read_back(read, drawn, save, count):
    labels, answers = drawn
    pairs = Rankings.from_pairs(
        [
            {"ranker": f"p{at % 2}", "winner": a, "loser": b, "count": count}
            for at, (a, b) in enumerate(itertools.pairwise(labels))
        ]
    )
    ranked = Rankings.from_orders(answers, labels, counts=[count] * len(answers))
    grouped = Rankings.from_ranks(
        [{"ranker": "g", "group": at % 2, "item": item, "rank": at} for at, item in enumerate(labels, 1)]
    )
    for data in (pairs, grouped, Rankings.concat([ranked, pairs]), Rankings.concat([pairs, grouped])):
        assert read(save(data.to_polars())) == data


@quick(30)
@given(lists(), st.integers(1, 10**6))
def test_preflib_reads_back(read, drawn, count):
    labels, answers = drawn
    text = "".join(f"# ALTERNATIVE NAME {at + 1}: {label}\n" for at, label in enumerate(labels))
    for order in answers.values():
        tiers = (",".join(str(labels.index(label) + 1) for label in tier) for tier in order)
        text += f"{count}: " + ",".join(f"{{{tier}}}" if "," in tier else tier for tier in tiers) + "\n"
    assert read(text) == Rankings.from_orders(list(answers.values()), labels, counts=[count] * len(answers))


def as_bytes(content):
    return content if isinstance(content, bytes) else content.encode()


SEEDS = [text.encode() for text, _ in TWINS.values()] + [
    as_bytes(save(TABLES["ranks"])) for save in SAVED.values()
]


@st.composite
def damaged(draw):
    content = draw(st.sampled_from(SEEDS))
    for _ in range(draw(st.integers(0, 3))):
        at = draw(st.integers(0, len(content)))
        patch = draw(st.binary(max_size=3) | st.text(',;\n"01-{}[] a', max_size=3).map(str.encode))
        content = content[:at] + patch + content[at + draw(st.integers(0, 12)) :]
    return content


@quick(200)
@given(st.binary(max_size=200) | damaged(), st.none() | st.sampled_from(LAYOUTS), st.booleans())
def test_any_bytes_give_data_or_an_input_error(read, write, content, layout, skip):
    with contextlib.suppress(InputError):
        data = read(content, layout=layout, skip_invalid=skip)
        assert len(set(data.items)) == data.n_items > 1
        assert len(set(data.rankers)) == data.n_rows > 0
    with contextlib.suppress(InputError):
        assert read_table(write(content), []).height >= 0


@pytest.mark.parametrize("descending", [False, True])
@pytest.mark.parametrize("largest", [5, 2**30])
def test_the_packed_sort_equals_a_plain_one(descending, largest):
    random = np.random.default_rng(1)
    entries = pl.DataFrame(
        {name: random.integers(0, largest, 300, np.int32) for name in ("row", "group", "item")}
    )
    entries = entries.with_columns(rank=random.integers(-3, 3, 300) / 2).select(
        "row", "group", "rank", "item"
    )
    plain = entries.sort(entries.columns, descending=[False, False, descending, False])
    assert ranks._sorted(entries, ["row", "group"], "rank", descending).equals(plain)
    assert "kind" in ranks.tiered(entries.with_columns(kind=1), "rank").columns


def test_rankings_are_told_from_other_rows_as_scipy_would():
    from scipy.stats import rankdata

    rows = np.array(list(itertools.product([1, 1.5, 2, 2.5, 3], repeat=3)))
    methods = ["min", "max", "average", "dense"]
    expected = [any((rankdata(row, method) == row).all() for method in methods) for row in rows]
    assert scale.are_rankings(rows, dense=True).tolist() == expected

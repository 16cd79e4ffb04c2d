"""Whatever stands around the answers, a table gives the clean result or a question."""

import csv
import io

import numpy as np
import pytest

from raysamplers import InputError, Rankings

TREES = ["Ash", "Elm", "Fir", "Oak", "Yew", "Red maple", "Lime", "Pine"]
PHRASES = [
    *("fine", "no", "too long, really", 'I said "maybe"', "first line\nsecond line", "a; b; c", "x > y"),
    *("Ash", "5", "n/a", "# of trees is odd", "Total", "très bien", "see above.\r\nThanks!", "1. yes 2. no"),
]
SCALE = ["Never", "Rarely", "Sometimes", "Often", "Always"]


def times(random, rows):
    form = random.choice(["2026-03-{:02} 10:{:02}:00", "{}/3/26 9:{:02}", "{:02}.03.2026", "{}:{:02}"])
    spread = random.choice([1, 20])
    return [form.format(*(1 + random.integers(spread, size=2))) for _ in range(rows)]


def ids(random, rows):
    start = random.choice([0, 1, 101, 114_000])
    numbers = start + (np.arange(rows) if random.random() < 0.6 else random.permutation(3 * rows)[:rows])
    return list(map(random.choice(["{}", "R_{}x"]).format, numbers))


def text(random, rows):
    filled = random.choice([0.4, 1])
    endings = ["", "", " again", " (I think)", "!"]
    cells = [random.choice(PHRASES) + random.choice(endings) for _ in range(rows)]
    return [cell if at < 2 or random.random() < filled else "" for at, cell in enumerate(cells)]


def drawn(values):
    return lambda random, rows: random.choice(values, rows, p=random.dirichlet([4] * len(values))).tolist()


BACKGROUND = [
    *(times, ids, text, drawn([1, 2]), drawn([0, 1]), drawn([1, 2, 3, 4, 5]), drawn(range(18, 80))),
    *(drawn(SCALE), drawn(["north", "south", "east"])),
]


def survey(seed):
    """The text of a table with background columns, and its orders."""
    random = np.random.default_rng(seed)
    rows, n = random.choice([6, 10, 25, 80]), random.integers(3, 9)
    top = n if random.random() < 0.6 else random.integers(2, n)
    scores = np.arange(n) * random.choice([0, 0.3, 1]) + random.normal(size=(rows, n))
    orders = [[TREES[at] for at in order[:top]] for order in scores.argsort(axis=1)]
    names = iter(dict.fromkeys("".join(random.choice(list("bdfghklmstz"), 5)) for _ in range(40)))
    if random.random() < 0.5:
        used = [tree for tree in TREES if any(tree in order for order in orders)]
        columns = [
            [tree, *(order.index(tree) + 1 if tree in order else "" for order in orders)] for tree in used
        ]
    else:
        form = random.choice(["rank_{}", "Sija {}", ""]) if top > 2 else "rank_{}"  # two columns may be pairs
        columns = [
            [form.format(at + 1) or next(names), *cells] for at, cells in enumerate(zip(*orders, strict=True))
        ]
    for _ in range(random.integers(1, 7)):
        at = random.choice([0, len(columns), random.integers(len(columns))], p=[0.5, 0.4, 0.1])
        columns.insert(at, [next(names), *random.choice(BACKGROUND)(random, rows)])
    content = io.StringIO()
    csv.writer(content, delimiter=random.choice(list(",;\t"))).writerows(zip(*columns, strict=True))
    return content.getvalue(), orders


def outcome(read, seed):
    content, orders = survey(seed)
    try:
        data = read(content)
    except InputError as error:
        return "question" if "(--" in str(error) or " --" in str(error) else f"no remedy: {error}"
    clean = len(orders) == data.n_rows and Rankings.from_orders(dict(zip(data.rankers, orders, strict=True)))
    return "clean" if data == clean else f"different: {data!r}"


def test_background_columns_never_change_the_answers(read):
    outcomes = {seed: outcome(read, seed) for seed in range(250)}
    assert {seed: kind for seed, kind in outcomes.items() if kind not in ("clean", "question")} == {}
    assert list(outcomes.values()).count("clean") >= 0.9 * len(outcomes)


@pytest.mark.parametrize("as_ranks", [True, False])
def test_a_sorted_table_is_judged_by_all_of_its_rows(read, as_ranks):
    orders = [list("abcd")] * 3000 + [list("bdca"), list("dcab"), list("cadb")] * 300
    cells = [[str(order.index(item) + 1) for item in "abcd"] if as_ranks else order for order in orders]
    lines = [",".join([*row, "12"[at % 2]]) for at, row in enumerate(cells)]
    header = "a,b,c,d,code" if as_ranks else "w,x,y,z,code"
    assert read("\n".join([header, *lines])) == Rankings.from_orders(orders)

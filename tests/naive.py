"""Slow, obvious twins of the kernels. Rankings count from 0 here."""

import functools
import itertools

import numpy as np

from raysamplers.data.storage import Kind

DISTANCES = ("footrule", "spearman", "hamming", "kendall", "cayley", "ulam")


@functools.cache
def permutations(n):
    return np.array(list(itertools.permutations(range(n))), np.int16)


def distance(a, b, name):
    a, b = list(map(int, a)), list(map(int, b))
    items = range(len(a))
    if name in ("footrule", "spearman"):
        return sum(abs(x - y) ** (1 if name == "footrule" else 2) for x, y in zip(a, b, strict=True))
    if name == "hamming":
        return sum(x != y for x, y in zip(a, b, strict=True))
    if name == "kendall":
        return sum((a[i] < a[j]) != (b[i] < b[j]) for i, j in itertools.combinations(items, 2))
    if name == "cayley":
        swaps = 0
        for item in items:
            if a[item] != b[item]:
                other = a.index(b[item])
                a[item], a[other], swaps = a[other], a[item], swaps + 1
        return swaps
    # Ulam: the items outside the longest common subsequence of the two orders.
    first, second = sorted(items, key=a.__getitem__), sorted(items, key=b.__getitem__)
    longest = np.zeros((len(a) + 1, len(a) + 1), int)
    for i, j in itertools.product(items, items):
        same = first[i] == second[j]
        longest[i + 1, j + 1] = longest[i, j] + 1 if same else max(longest[i, j + 1], longest[i + 1, j])
    return len(a) - int(longest[-1, -1])


@functools.cache
def all_distances(n, name):
    return np.array([[distance(a, b, name) for b in permutations(n)] for a in permutations(n)])


def violations(data, row):
    """For every ranking of the items, how many of one ranker's statements it contradicts."""
    entries, every = data.entries, permutations(data.n_items)
    own = range(entries.start[row], entries.start[row + 1])
    item, place, total = entries.item, entries.place, np.zeros(len(every), int)
    for e in own:
        if entries.kind[row] == Kind.PAIRS:
            total += every[:, item[e]] > every[:, place[e]]
        elif entries.kind[row] == Kind.POSITIONS:
            tied = sum(place[other] == place[e] for other in own)
            total += (every[:, item[e]] < place[e]) | (every[:, item[e]] >= place[e] + tied)
        else:
            for other in own:
                related = not len(entries.group) or entries.group[e] == entries.group[other]
                if related and place[e] < place[other]:
                    total += every[:, item[e]] > every[:, item[other]]
    return total

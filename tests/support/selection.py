"""Which cases run by default. `run/test --all` runs the rest too."""

from collections import defaultdict
from itertools import combinations

MARKS = [
    "large: runs only with --all",
    "pairwise: without --all, only enough cases for every two parameters' values to meet",
    "two_or_three_ranks: without --all, each case runs on 1 rank, and on either 2 or 3",
]


def default_cases(items, ranks):
    """All ranks and all workers make the same choice."""
    families = defaultdict(list)
    for item in items:
        if not item.get_closest_marker("large"):
            families[item.nodeid.partition("[")[0]].append(item)
    chosen = []
    for cases in families.values():
        if cases[0].get_closest_marker("pairwise"):
            cases = covering_pairs(cases)
        if cases[0].get_closest_marker("two_or_three_ranks") and ranks in (2, 3):
            # In the order 2, 3, 3, 2, so that neither gets just one of two alternating values.
            cases = [case for i, case in enumerate(cases) if (2, 3, 3, 2)[i % 4] == ranks]
        chosen += cases
    return chosen


def covering_pairs(cases):
    """A few of the cases, in which each value of a parameter meets each value of every other."""

    def pairs(case):
        values = [(name, repr(value)) for name, value in case.callspec.params.items()]
        return set(combinations(values, 2))

    missing, chosen = set().union(*map(pairs, cases)), []
    while missing:
        chosen.append(max(cases, key=lambda case: len(pairs(case) & missing)))
        missing -= pairs(chosen[-1])
    return [case for case in cases if case in chosen] or cases

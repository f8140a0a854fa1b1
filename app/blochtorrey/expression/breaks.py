"""Breaks: the times at which a formula, or its slope in t, jumps.

They are found by interval arithmetic, for all points in space at once.
"""

import functools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from blochtorrey.expression import intervals
from blochtorrey.expression.formula import evaluator
from blochtorrey.expression.intervals import Range
from blochtorrey.expression.tree import STEPS, TESTS, Node, number

MOST_BREAKS = 10_000

_SMOOTH, _BENDS, _JUMPS = 0, 1, 2
_BATCH = 1024  # intervals that are subdivided together
_MOST_BATCHES = 600  # twice what MOST_BREAKS need
_MOST_WORK = 100_000  # batches times nodes of the formula
_SAME_TIME = 16 * np.finfo(float).eps
_UNKNOWNS = {"u": (-1e30, 1e30), "nx": (2, 1e30), "nt": (2, 1e30)}
_BENDING = ("abs", "minimum", "maximum", "arcsin", "arccos")
_FOLDS = {("arcsin", "sin"): 0.5, ("arccos", "cos"): 0.0, ("arctan", "tan"): 0.5}


def break_times(
    formulas: Iterable[tuple[Node, Mapping[str, tuple[float, float]]]], end: float
) -> np.ndarray:
    """The sorted times inside (0, `end`) at which any of the `formulas` jumps or bends.

    Each comes with the range of its names other than t. At most `MOST_BREAKS` + 1 are returned.
    """
    found = [np.empty(0)]
    for tree, limits in formulas:
        ranges = {name: _as_range(*ends) for name, ends in {**_UNKNOWNS, **limits}.items()}
        with np.errstate(all="ignore"):
            found.append(_Search(tree, ranges).times(end))
    return _distinct(np.sort(np.concatenate(found)))[: MOST_BREAKS + 1]


def _as_range(low: float, high: float) -> Range:
    """The interval [low, high]. Interval arithmetic needs a point's two ends to be one object."""
    first = np.float64(low)
    return first, first if high == low else np.float64(high)


def _switch(node: Node) -> Node | None:
    """A piecewise constant expression that changes value just where `node` jumps or bends.

    For abs(a) it is a < 0. It is None if the node's own operation has no breaks.
    """
    name, operands = node.operation, node.operands
    if name in STEPS:
        return node
    if name == "abs":
        return Node("<", *operands, number(0))
    if name in ("minimum", "maximum"):
        return Node("<", *operands)
    if name == "mod":
        return Node("floor", Node("/", *operands))
    if operands and (fold := (name, operands[0].operation)) in _FOLDS:  # triangle and saw waves
        turns = Node("/", *operands[0].operands, number(np.pi))
        return Node("floor", Node("+", turns, number(_FOLDS[fold])))
    return None


class _Search:
    """Subdivides intervals of time, and keeps those in which interval arithmetic allows a break."""

    def __init__(self, tree: Node, ranges: Mapping[str, Range]) -> None:
        self._tree, self._ranges = tree, ranges
        self._known = {name: low for name, (low, high) in ranges.items() if low is high}
        in_time = (node for node in tree.walk() if node.names - self._known.keys() == {"t"})
        self._switches = {node: switch for node in in_time if (switch := _switch(node))}

    def times(self, end: float) -> np.ndarray:
        found = np.empty(0)
        for candidates in self._candidates(end) if self._switches else ():
            candidates = _distinct(candidates[candidates < end * (1 - 1e-13)])
            found = _distinct(np.concatenate([found, _rounded(self._confirmed(candidates))]))
            if len(found) > MOST_BREAKS:
                break
        return found

    def _candidates(self, end: float) -> Iterator[np.ndarray]:
        """Batches of times, the earliest first, that may be within one float of a break."""
        # Lengths are counted in floats, which are ordered as their bits are: 2^59 span 38 decades.
        first = max(int(np.float64(end).view(np.int64)) - 2**59, 0)
        waiting = [(np.array([first], dtype=np.int64), 59)]
        for _ in range(min(_MOST_BATCHES, 20 + _MOST_WORK // self._tree.size)):
            if not waiting:
                return
            starts, bits = waiting.pop()
            cut = min(max(3, 10 - len(starts).bit_length()), bits)
            bits -= cut
            starts = (starts[:, None] + (np.arange(2**cut, dtype=np.int64) << bits)).ravel()
            starts = starts[self._may_break(*_floats(starts, starts + 2**bits))]
            if bits == 0:
                sides = _floats(starts - 4, starts + 5)  # bounds may misplace a break by a float
                yield (starts + 1).view(float)[self._may_break(*sides, self._raw_changes(*sides))]
                continue
            if len(starts) > _BATCH:
                starts = self._pruned(starts, 2**bits)
            waiting += [(starts[i : i + _BATCH], bits) for i in range(0, len(starts), _BATCH)][::-1]

    def _pruned(self, starts: np.ndarray, length: int) -> np.ndarray:
        """Drops runs of intervals that only loose bounds have kept, as in max(t, sin(t))."""
        early, late = _floats(starts, starts + length)
        inside = early + (late - early) * np.sin(np.arange(len(starts))) ** 2
        changes = [*self._changes(early, late).values(), *self._changes(early, inside).values()]
        if np.any(changes, axis=0).sum() > len(self._switches) + 2:
            return starts
        has_changed = np.any([*self._raw_changes(early, late).values()], axis=0)
        follows = np.diff(starts, prepend=-1, append=-1) == length
        return starts[has_changed | ~(follows[:-1] & follows[1:])]

    def _confirmed(self, times: np.ndarray) -> np.ndarray:
        """Those of `times` across which a switch changes, with an effect on the formula's value."""
        gaps = np.diff(times, prepend=-np.inf, append=np.inf)
        margin = np.minimum(1e-8 * times, np.minimum(gaps[:-1], gaps[1:]) / 3)
        early, late = times - margin, times + margin
        return times[self._may_break(early, late, self._changes(early, late))]

    def _changes(self, early: np.ndarray, late: np.ndarray) -> dict[Node, np.ndarray]:
        """For each switch, whether it differs between the ends by more than round-off explains."""
        values = {**self._known, "t": np.stack([early, late])}
        ends = {node: evaluator(switch)(values) for node, switch in self._switches.items()}
        return {node: np.abs(after - before) > 0 for node, (before, after) in ends.items()}

    def _raw_changes(self, early: np.ndarray, late: np.ndarray) -> dict[Node, np.ndarray]:
        """As `_changes`, but with no allowance for round-off."""
        times = np.stack([early, late])
        ranges = {**self._ranges, "t": (times, times)}
        ends = {
            node: intervals.enclose(switch, ranges)[0] for node, switch in self._switches.items()
        }
        return {node: before != after for node, (before, after) in ends.items()}

    def _may_break(
        self, early: np.ndarray, late: np.ndarray, changes: Mapping[Node, np.ndarray] | None = None
    ) -> np.ndarray:
        """Whether the formula may break in each interval from `early` to `late`.

        `changes` says which switches change there. Without it, their bounds decide.
        """
        ranges = {**self._ranges, "t": (early, late)}

        def visit(node: Node) -> tuple[Range, Any]:
            if "t" not in node.names or not node.operands:
                return intervals.enclose(node, ranges), _SMOOTH
            operands, kinds = zip(*map(visit, node.operands), strict=True)
            bounds = intervals.apply(node.operation, operands)
            kind = _inherited(node.operation, operands, kinds, bounds)
            if (switch := self._switches.get(node)) is None:
                return bounds, kind
            if changes is None:
                has_switched = np.less(
                    *(bounds if switch is node else intervals.enclose(switch, ranges))
                )
            else:
                has_switched = changes[node]
            own = np.where(has_switched, _BENDS if node.operation in _BENDING else _JUMPS, _SMOOTH)
            return bounds, own if switch is node else np.maximum(kind, own)

        return np.broadcast_to(visit(self._tree)[1] > _SMOOTH, early.shape)


def _inherited(name: str, operands: Sequence[Range], kinds: Sequence[Any], bounds: Range) -> Any:
    """The worst kind of break among the operands that shows in the result of operation `name`.

    A break is hidden in the branch of `where` that isn't taken, or by a factor of 0, for example.
    """
    if not any(map(np.any, kinds)):
        return _SMOOTH
    is_hidden: list[Any] = [False] * len(kinds)
    if name == "where":
        surely, maybe = operands[0]
        is_hidden = [False, maybe == 0, surely == 1]
    elif name in STEPS or name in TESTS:  # a bend under a step only turns a moving front
        is_hidden = [(kind == _BENDS) | (bounds[0] == bounds[1]) for kind in kinds]
    elif name in ("minimum", "maximum"):
        is_hidden = [(low > bounds[1]) | (high < bounds[0]) for low, high in operands]
    elif name == "*":
        others = zip(operands[::-1], kinds[::-1], strict=True)
        is_hidden = [(low == 0) & (high == 0) & (kind == _SMOOTH) for (low, high), kind in others]
    shown = (np.where(hidden, _SMOOTH, kind) for hidden, kind in zip(is_hidden, kinds, strict=True))
    return functools.reduce(np.maximum, shown)


def _floats(early: np.ndarray, late: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The floats whose bit patterns are the given integers."""
    return early.view(float), late.view(float)


def _distinct(times: np.ndarray) -> np.ndarray:
    return times[np.diff(times, prepend=-np.inf) > _SAME_TIME * times]


def _rounded(times: np.ndarray) -> np.ndarray:
    """Rounds each time to a short decimal, if the two differ only by round-off."""
    for digits, tolerance in ((14, _SAME_TIME / 4), (9, 1e-13)):
        short = np.array([float(f"{time:.{digits}g}") for time in times.tolist()])
        times = np.where(np.abs(short - times) <= tolerance * times, short, times)
    return times

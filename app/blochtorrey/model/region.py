"""The part of the box that is the domain, from a formula, a callable or a segmented image."""

import itertools
import reprlib
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from blochtorrey.checks import AXIS_NAMES
from blochtorrey.errors import InputError
from blochtorrey.expression.formula import evaluator
from blochtorrey.expression.parsing import parse
from blochtorrey.expression.tree import OPERATIONS, Node, number, rewritten
from blochtorrey.model.arrays.kinds import values_of
from blochtorrey.model.fields import Field
from blochtorrey.model.label_image import LabelImage, is_whole, round_off_in
from blochtorrey.model.smooth_image import SmoothLabels
from blochtorrey.numerics.chunks import CHUNK_ELEMENTS, spans
from blochtorrey.readers.kinds import CoordinateTable, GridTable, NumberedTable

_EXAMPLE = 'such as "x^2 + y^2 < 1"'


class RegionCondition:
    """`data` as a test of points in the box `domain`. A formula may use the `scalars`."""

    def __init__(
        self, data: Any, domain: Sequence[tuple[float, float]], scalars: Mapping[str, float]
    ) -> None:
        self._names = AXIS_NAMES[: len(domain)]
        self._constants = {name: np.float64(size) for name, size in scalars.items() if name != "t"}
        self._tree: Node | None = None
        if callable(data):
            self._field = Field("region", data, self._names, {})
        else:
            self._tree = _tree_of(data, self._names, list(self._constants))
        for name, (low, _) in zip(self._names, domain, strict=True):
            self._constants[f"{name}_min"] = np.float64(low)
        # A trial at unremarkable points finds most faults now, and on every rank.
        shares = (np.arange(16) + 0.618034) / 16
        self(np.ix_(*[low + shares * (high - low) for low, high in domain]))

    def __call__(self, coordinates: Sequence[np.ndarray], may_tie: bool = True) -> np.ndarray:
        """Whether each point is inside.

        With `may_tie`, the sides of a comparison count as equal if they differ only by round-off.
        That treats all the points on the wall alike, and takes ten times as long.
        """
        points = np.broadcast(*coordinates)
        if not points.size:
            return np.zeros(points.shape, bool)
        named: dict[str, Any] = dict(zip(self._names, coordinates, strict=True))
        if self._tree is None:  # a callable may stack its arguments, or write to them
            full = {name: np.full(points.shape, at) for name, at in named.items()}
            values = self._field.call(full, points.shape)
        else:
            named |= self._constants
            with np.errstate(all="ignore"):
                values = evaluator(self._tree)(named) if may_tie else _plainly(self._tree, named)
        inside = values == 1
        if np.count_nonzero(values != 0) != np.count_nonzero(inside):
            raise InputError(
                "region must be true or false (1 or 0) at each point, but gives "
                f"{np.extract(values != inside, values)[0]:g}; write a comparison, {_EXAMPLE}, "
                "and join several with 'and' or 'or' (& or | in a callable)"
            )
        return inside if inside.shape == points.shape else np.broadcast_to(inside, points.shape)


def not_a_region(data: Any) -> InputError:
    return InputError(
        f"region must be a condition on the coordinates, {_EXAMPLE}, a callable or an array of "
        f"labels, not {reprlib.repr(data)}; leave it out to use the whole box"
    )


def _tree_of(text: str, axes: Sequence[str], scalars: Sequence[str]) -> Node:
    tree = parse("region", text, [*axes, *scalars])
    if tree.has_delta:
        raise InputError("the formula for region can't use delta, which has no inside")
    if tree.names.isdisjoint(axes):
        raise not_a_region(text)
    return rewritten(tree, _without_halves)


def _without_halves(node: Node) -> Node | None:
    """Makes heaviside 0 instead of 1/2 at its jump, so that the wall itself counts as outside."""
    if node.operation != "heaviside" or node.operands[1].number != 0.5:
        return None
    return Node("heaviside", rewritten(node.operands[0], _without_halves), number(0))


def _plainly(node: Node, values: Mapping[str, Any]) -> Any:
    """Evaluates a formula with no allowance for round-off."""
    if not node.operands:
        return values[node.name] if node.name else node.number
    return OPERATIONS[node.operation](*[_plainly(operand, values) for operand in node.operands])


class Region:
    """The points of the box `domain` that `data` marks. Formulas may use the `scalars`.

    It is either an `image` of labels or a condition on the coordinates. `steps` is that image if
    the wall follows its voxels, and None if the wall is smooth, also around an axis that `wraps`.
    Along each axis, places that differ by less than its `round_off` count as one. Points are given
    as one array of coordinates for each axis, and the arrays broadcast together.
    """

    def __init__(
        self,
        data: Any,
        domain: Sequence[Sequence[float]],
        scalars: Mapping[str, float],
        wraps: Sequence[bool] = (False,) * 3,
    ) -> None:
        self.domain = tuple((low, high) for low, high in domain)
        self.round_off = round_off_in(domain)
        self.image: LabelImage | None = None
        self.steps: LabelImage | None = None
        self._condition: Callable[..., np.ndarray]
        if isinstance(data, str) or callable(data):
            self._condition = RegionCondition(data, self.domain, scalars)
        else:
            self.image = LabelImage(_labels_of(data, len(domain)), self.domain)
            if getattr(data, "smooth", None):
                self._smooth_voxels = self.image.mask, self.image, wraps
                self._condition = lambda coordinates, may_tie=True: self._smooth(coordinates)
            else:
                self.steps = self.image
            if isinstance(data, CoordinateTable) and not isinstance(data, NumberedTable):
                _require_one_in_each_voxel(np.asarray(data)[:, 0], *domain[0])
            for at in data.places if isinstance(data, GridTable) else ():
                if at is not None and len(at) > 2:  # they may number the voxels
                    half = (at[-1] - at[0]) / (len(at) - 1) / 2
                    _require_one_in_each_voxel(at, at[0] - half, at[-1] + half)

    @cached_property
    def _smooth(self) -> SmoothLabels:
        return SmoothLabels(*self._smooth_voxels)

    @property
    def voxels(self) -> tuple[int, ...] | None:
        """The shape of the image, if the region is one."""
        return None if self.image is None else self.image.shape

    def contains(self, coordinates: Sequence[np.ndarray]) -> np.ndarray:
        """Whether each point is inside the region. Points outside the box are not."""
        nearest = [np.clip(at, *ends) for at, ends in zip(coordinates, self.domain, strict=True)]
        inside = self._condition(nearest) if self.steps is None else self.steps.marks(nearest)
        for at, in_box, round_off in zip(coordinates, nearest, self.round_off, strict=True):
            inside = inside & (np.abs(at - in_box) <= round_off)
        return np.asarray(inside)

    def reaches(self, coordinates: Sequence[np.ndarray] | np.ndarray) -> np.ndarray:
        """Whether each point is inside the region or on its wall."""
        moves = itertools.product(*((-1e4 * each, 0, 1e4 * each) for each in self.round_off))
        moved = ([at + by for at, by in zip(coordinates, move, strict=True)] for move in moves)
        return np.asarray(np.any([self.contains(each) for each in moved], axis=0))

    def marks(self, coordinates: Sequence[np.ndarray]) -> np.ndarray:
        """A quicker `contains` for points in the box. On a formula's wall, round-off decides."""
        if self.steps is None:
            return self._condition(coordinates, may_tie=False)
        return self.steps.marks(coordinates)


def _labels_of(data: Any, dimension: int) -> np.ndarray:
    """`data` as an array of integer labels with `dimension` axes, in the narrowest dtype."""
    try:
        labels = np.asarray(values_of(np.ma.filled(data, 0) if np.ma.isMA(data) else data))
    except ValueError:
        raise not_a_region(data) from None
    if labels.dtype.kind not in "biuf" or labels.ndim == 0 or labels.size == 0:
        raise not_a_region(data)
    single = [axis for axis in reversed(range(labels.ndim)) if labels.shape[axis] == 1]
    if not dimension <= labels.ndim <= dimension + len(single):
        raise InputError(
            f"region has the shape {labels.shape}, but the domain is {dimension}D: "
            "give an array with one axis for each of the domain's"
        )
    labels = labels.squeeze(tuple(single[: labels.ndim - dimension]))
    whole = np.empty(labels.shape, np.uint8)
    for rows in spans(len(labels), 16 * CHUNK_ELEMENTS // labels[0].size):
        slab = _rounded_labels(labels[rows])
        ends = (np.min_scalar_type(int(end)) for end in (slab.min(), slab.max()))
        whole = whole.astype(np.result_type(whole, *ends), copy=False)  # as narrow as they allow
        whole[rows] = slab
    if not whole.any():
        raise InputError("region is empty: its array holds only zeros or NaN")
    return whole


def _require_one_in_each_voxel(positions: np.ndarray, low: float, high: float) -> None:
    in_voxels = (positions - low) / (high - low) * len(positions)
    if np.abs(in_voxels - np.arange(len(positions)) - 0.5).max() > 0.51:
        raise InputError(
            f"region's labels fill the domain in equal steps from {low:g} to {high:g}, which its "
            "table's places do not; give the labels alone, or a formula"
        )


def _rounded_labels(labels: np.ndarray) -> np.ndarray:
    if labels.dtype.kind != "f":
        return labels
    labels = np.where(np.isnan(labels), 0, labels)
    whole = np.rint(labels)
    is_label = is_whole(labels)
    if not is_label.all():
        raise InputError(
            f"region's array must hold whole-number labels, with 0 outside, but holds "
            f"{labels[~is_label][0]:g}; threshold a map of fractions first, as in array > 0.5"
        )
    return np.clip(whole, -(2.0**62), 2.0**62)

"""Which of the features that a grid's points would miss are captured by cell averages."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from blochtorrey.accuracy.resolution.bumps import Bump
from blochtorrey.checks import AXIS_NAMES
from blochtorrey.geometry.projection.rough_data import least_boxes, rough_integrands
from blochtorrey.model.field_function import FieldFunction

_WIDEST_GAP = 0.3  # between the values that are read in a box, as a share of it
_TRACK = np.linspace(-8, 8, 129)  # in a bump's widths


class Cover:
    def __init__(
        self, function: FieldFunction, axes: Sequence[np.ndarray], times: np.ndarray
    ) -> None:
        self._function, self._axes, self._times = function, axes, times

    def remainder(self, bump: Bump) -> Bump | None:
        """The bump with only the widths that are still too small, if there are any."""
        names = self._function.names
        covered = [
            axis
            for axis, width in bump.widths.items()
            if width >= self._narrowest.get(names[axis], np.inf)
        ]
        widths = {axis: width for axis, width in bump.widths.items() if axis not in covered}
        if names[0] == "t" and 0 in widths and any(self._moves(bump, axis) for axis in covered):
            del widths[0]
        return replace(bump, widths=widths) if widths else None

    @cached_property
    def _narrowest(self) -> dict[str, float]:
        """The least width that the averages are sure to see, along each axis that has any."""
        widths = {}
        for rough in rough_integrands(self._function.field, self._axes, self._times):
            for axis in rough.integrand.axes:
                points = self._axes[axis]
                box = (points[-1] - points[0]) / max(least_boxes(rough.integrand), len(points) - 1)
                widths[AXIS_NAMES[axis]] = (
                    _WIDEST_GAP * box if rough.integrand.node is None else 0.0
                )
        return widths

    def _moves(self, bump: Bump, axis: int) -> bool:
        """Whether a bump is brief only because it passes by: before or after, it lies aside."""
        places = np.tile(bump.centre, (3, len(_TRACK), 1))
        places[..., 0] += 2 * bump.widths[0] * np.array([[0], [-1], [1]])
        places[..., axis] += bump.widths[axis] * _TRACK
        is_inside = (places[:, 0, 0] >= self._function.low[0]) & (
            places[:, 0, 0] <= self._function.high[0]
        )
        now, *others = np.ptp(self._function.at(places[is_inside]), axis=1)
        return bool(max(others, default=0) > 0.7 * now)

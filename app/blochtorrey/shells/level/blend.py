"""The paper's preconditioner, and its blend for a κ that varies or for a region.

For a constant κ in a box, A + K is inverted among the modes of K's τ matrix. Otherwise a few such
inverses, for constants that span κ's range, are blended with weights that follow κ in space.
"""

import math
from collections.abc import Sequence

import numpy as np

from blochtorrey.discrete.diffusivity import Diffusivity, at_levels
from blochtorrey.discrete.medium import Medium
from blochtorrey.discrete.shift import Shift
from blochtorrey.discrete.system import System
from blochtorrey.shells.level.solver import LevelSettings, LevelSolver

_RATIO_OF_CONSTANTS, _MOST_CONSTANTS = 12, 8

Share = tuple[np.ndarray | None, float]  # weights w, or None for 1, and a multiple c of κ̄


def constants_for(kappa_range: tuple[float, float]) -> int:
    """How many constants a blend takes for that range of κ̄/κ."""
    low, high = kappa_range
    if high < 1.5 * low:
        return 1
    return min(math.ceil(math.log(high / low, _RATIO_OF_CONSTANTS)) + 1, _MOST_CONSTANTS)


class Blend(LevelSolver):
    """Σ (A + c K̄)⁻¹ diag(w), over the `parts` (w, c). By default they follow the system's κ.

    The box's modes know nothing of cells that a wall cuts, or of rows that a near wall makes large.
    There they get less weight, and the row's own diagonal makes up the rest.
    """

    description = "fast transforms of the box"

    def __init__(
        self, system: System, settings: LevelSettings, parts: Sequence[Share] = ()
    ) -> None:
        super().__init__(system, settings)
        self._parts, self._scratch = list(parts or _parts_for(self.space.kappa)), system.scratch
        self._after: np.ndarray | None = None
        if len(self._parts) > 1:
            self.description += f", in a blend of {len(self._parts)} constants for kappa"
        if (geometry := system.grid.geometry).has_wall:
            self._after = geometry.active / (1 + self._wall_stiffness())
            before = geometry.volumes if geometry.has_cut_cells else self._after
            self._parts = [(before[None] if w is None else before * w, c) for w, c in self._parts]
            self._own_share, self._diagonal = (
                1 - before * self._after,
                self.space.diagonal().mean(0),
            )

    @classmethod
    def suits(cls, medium: Medium) -> bool:
        return True

    def solve(self, shift: Shift, x: np.ndarray, out: np.ndarray, transpose: bool) -> None:
        if self._after is None:
            self._in_box(shift, x, out, transpose)
            return
        self._in_box(shift, self._after * x if transpose else x, out, transpose)
        if not transpose:
            out *= self._after
        shift.solve_points(own := self._own_share * x, self._diagonal, transpose)
        out += own

    def solve_left(self, shift: Shift, x: np.ndarray, out: np.ndarray, transpose: bool) -> None:
        if self._after is None:  # P_r is diagonal among the modes, so it needs no more transforms
            self._in_box(shift, x, out, transpose, times_right=True)
        else:
            super().solve_left(shift, x, out, transpose)

    def _in_box(
        self,
        shift: Shift,
        x: np.ndarray,
        out: np.ndarray,
        transpose: bool,
        times_right: bool = False,
    ) -> None:
        """Each part has a transform of its own on its weights' side, and they share the other."""
        if transpose:
            shift.transform(x := x.copy(), to_modes=True)
        for number, (weights, multiple) in enumerate(self._parts):
            term = self._scratch("blend", x.shape, x.dtype) if number else out
            factor = 1.0 if weights is None else at_levels(weights, shift.levels)
            if transpose:
                shift.solve_modes(x, term, multiple, transpose, times_right)
                shift.transform(term, to_modes=False)
                term *= factor
            else:
                shift.transform(np.multiply(x, factor, out=term), to_modes=True)
                shift.solve_modes(term, term, multiple, transpose, times_right)
            if number:
                out += term
        if not transpose:
            shift.transform(out, to_modes=False)

    def _wall_stiffness(self) -> np.ndarray:
        """What a Dirichlet wall's nearness adds to each diagonal, as a share of the usual one."""
        axes = list(zip(self.space.kappa.means, self.space.diffusion.factors, strict=True))
        added = sum(mean * each.wall_terms for mean, each in axes)
        usual = sum(mean * each.lines.diagonal(each.number) for mean, each in axes)
        return np.maximum(added, 0) / usual


def _parts_for(kappa: Diffusivity) -> list[Share]:
    """Σ w/c is the row scaling κ̄/κ, which is exact where diffusion dominates. Constants that
    spanned κ's range would be exact where the time term dominates too, but do badly at jumps, so
    each is pulled some way towards κ̄. How far was found by trial."""
    count = constants_for(kappa.row_scale_range)
    if kappa.row_scale is None or count == 1:
        return [(kappa.row_scale, 1.0)]
    nodes = np.geomspace(*kappa.row_scale_range, count)
    pulls = np.clip(nodes**0.6, 1 / 4, 4)
    hats = (np.interp(kappa.row_scale, nodes, hat) for hat in np.eye(count))
    return [(hat * p, p / node) for hat, p, node in zip(hats, pulls, nodes, strict=True)]

"""The preconditioner of the signal's matrix: a march through the levels.

The phase differs from level to level, so no one basis serves them all. But the matrix is block
triangular, and each level's block is the ordinary one. With a constant κ in a box this is exact,
and other media take it as their P⁻¹.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from blochtorrey.discrete.approximate_inverse import in_any_medium
from blochtorrey.discrete.exact.choice import LevelSolver, level_solver
from blochtorrey.discrete.exact.eigenvectors import eigenvectors_of
from blochtorrey.discrete.terms.diffusion import DiffusionTerm
from blochtorrey.mri.equation.bloch import BlochModes
from blochtorrey.mri.equation.sample import Sample
from blochtorrey.mri.equation.terms import PhasedTimeTerm, TwistedDiffusion, as_complex, as_real
from blochtorrey.numerics.chunks import spans
from blochtorrey.runtime.petsc import logged
from blochtorrey.shells.frames import Frame

OWN_BASIS = "own"  # stands for the diffusion term's eigenvectors among the names of bases
_BLOCK = 8  # levels whose past is summed in one product
LevelSolve = Callable[[int, np.ndarray, float], None]  # a level, its values, and A's diagonal there


class MarchInverse:
    """It is all on the left: there is no P_r."""

    def __init__(self, frame: Frame) -> None:
        self.frame, time, diffusion = frame, frame.system.time, frame.system.diffusion
        assert isinstance(time, PhasedTimeTerm) and isinstance(diffusion, TwistedDiffusion)
        self._time, self._diffusion, sample = time, diffusion, diffusion.sample
        self._exact = _exact_solver(sample, frame.bases)
        self.details = ["a march through the levels, each solved exactly"]
        if self._exact is None:
            self._modes = BlochModes(sample.lines, frame.bases, diffusion.kappa.means)
            self._inverse = in_any_medium(sample.diffusion)
            self.details = [f"a march through the levels; basis: {frame.bases[0]}"]

    def follow_reaction(self) -> None:
        pass

    def apply(self, x: np.ndarray, y: np.ndarray, left: bool, right: bool, transpose: bool) -> None:
        if not left:
            y[...] = x
            return
        source, target = as_complex(self.frame.read(x)), self.frame.target(y)
        with logged("BTTimeSolve"):
            if (exact := self._exact) is not None:
                as_complex(target)[...] = source
                _march(
                    self._time,
                    as_complex(target),
                    lambda _, v, a: exact.solve(v, np.full((1, 1), a), transpose),
                    transpose,
                )
            else:
                solves = _PhasedSolves(self._time, self._diffusion, self._modes, transpose)
                as_complex(target)[...] = self._inverse.apply(source, solves)
        self.frame.write(target, y)


def _exact_solver(sample: Sample, bases: tuple[str, ...]) -> LevelSolver | None:
    """A twist would change the diffusion term from level to level."""
    if OWN_BASIS in bases:
        return eigenvectors_of(sample.diffusion)
    is_twisted = any(axis.operator.wraps for axis in sample.grid.axes)
    return None if is_twisted or sample.layout.comm.size > 1 else level_solver(sample.diffusion)


@dataclass(frozen=True)
class _PhasedSolves:
    """On complex arrays, indexed [t, measurement, x, y, z]."""

    time: PhasedTimeTerm
    diffusion: TwistedDiffusion
    modes: BlochModes
    transpose: bool

    @property
    def chunk(self) -> slice:
        return slice(None)

    def in_box(self, x: np.ndarray, multiple: float) -> None:
        modes, around = self.modes, self.diffusion.sample.steady_axes
        each_level = [axis for axis in range(x.ndim - 2) if axis not in around]
        shifts = multiple * modes.eigenvalues(self.diffusion.lines_at(self.chunk))
        shifts = shifts.reshape(x.shape) if shifts.ndim > x.ndim - 2 else shifts[None]

        def solve(level: int, values: np.ndarray, diagonal: float) -> None:
            modes.transform(values, each_level, to_modes=True)
            values *= 1 / (diagonal + shifts[level % len(shifts)])
            modes.transform(values, each_level, to_modes=False)

        levels = x.reshape(len(x) * x.shape[1], *x.shape[2:])
        modes.transform(levels, around, to_modes=True)
        _march(self.time, x, solve, self.transpose)
        modes.transform(levels, around, to_modes=False)

    def at_points(self, x: np.ndarray, diagonal: np.ndarray) -> None:
        (before, after), layout = self.time.around(self.transpose), self.time.layout
        x *= before
        rows, shifts = (
            layout.by_level(as_real(x)),
            np.broadcast_to(diagonal[..., None], layout.shape),
        )
        self.time.matrix.solve(rows, rows, self.transpose, shifts.ravel())
        x *= after

    def add_product(self, term: DiffusionTerm, x: np.ndarray, out: np.ndarray) -> None:
        self.diffusion.add_product_of(term, self.chunk, x, out)


def _march(time: PhasedTimeTerm, x: np.ndarray, solve: LevelSolve, transpose: bool) -> None:
    """Overwrites `x`, a level at a time."""
    order = np.arange(len(x))[:: -1 if transpose else 1]
    matrix = (time.dense.T if transpose else time.dense)[np.ix_(order, order)]
    (before, after), w = time.around(transpose), np.empty_like(x)
    rows = time.layout.by_level(as_real(w))
    for block in spans(len(x), _BLOCK):
        past = slice(int(matrix[block].any(axis=0).argmax()), block.start)  # short at α = 1
        np.matmul(matrix[block, past], rows[past], out=rows[block])
        for step in range(block.start, block.stop):
            level, recent = order[step], slice(block.start, step)
            rows[step] += matrix[step, recent] @ rows[recent]
            w[step] *= after[level]
            x[level] -= w[step]
            solve(level, x[level], matrix[step, step])
            np.multiply(x[level], before[level], out=w[step])

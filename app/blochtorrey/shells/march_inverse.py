"""The preconditioner of the signal's matrix: a march through the levels.

The phase differs from level to level, so no one basis serves them all. But the matrix is block
triangular, and each level's block is the ordinary one. With a constant κ in a box this is exact.
"""

import weakref

import numpy as np

from blochtorrey.discrete import eigen_inverse
from blochtorrey.discrete.approximate_inverse import approximate_inverse, dividing_by
from blochtorrey.discrete.echo.terms import PhasedTimeTerm, TwistedDiffusion, as_complex, as_real
from blochtorrey.discrete.echo.twist import TwistedModes
from blochtorrey.discrete.eigen_inverse import EigenInverse
from blochtorrey.discrete.terms.diffusion import DiffusionTerm
from blochtorrey.numerics.chunks import spans
from blochtorrey.runtime.petsc import logged
from blochtorrey.shells.frames import Frame

_BLOCK = 8  # levels whose past is summed in one product
_EXACT: weakref.WeakKeyDictionary[DiffusionTerm, EigenInverse] = weakref.WeakKeyDictionary()


class MarchInverse:
    """It is all on the left: there is no P_r."""

    def __init__(self, frame: Frame) -> None:
        self.frame, time, diffusion = frame, frame.system.time, frame.system.diffusion
        assert isinstance(time, PhasedTimeTerm) and isinstance(diffusion, TwistedDiffusion)
        self._time, self._diffusion, term = time, diffusion, diffusion.term
        lines, self._exact = diffusion.lines_at(slice(0, 1)), None
        if not lines.angles and eigen_inverse.is_worth_it(term):
            self._exact = _EXACT[term] = _EXACT.get(term) or EigenInverse(term)
            self.details = ["a march through the levels, each by its own eigenvectors"]
            return
        self._modes = TwistedModes(lines, frame.bases, term.kappa.means)
        self._inverse = approximate_inverse(term, self._modes)
        self.details = [
            f"a march through the levels; basis: {','.join(dict.fromkeys(frame.bases))}"
        ]

    def follow_reaction(self) -> None:
        pass

    def apply(self, x: np.ndarray, y: np.ndarray, left: bool, right: bool, transpose: bool) -> None:
        if not left:
            y[...] = x
            return
        source, target = self.frame.read(x), self.frame.target(y)
        with logged("BTTimeSolve"):
            self._march(as_complex(source), as_complex(target), transpose)
        self.frame.write(target, y)

    def _march(self, x: np.ndarray, out: np.ndarray, transpose: bool) -> None:
        order = np.arange(len(x))[:: -1 if transpose else 1]
        matrix = (self._time.dense.T if transpose else self._time.dense)[np.ix_(order, order)]
        (before, after), w = self._time.around(transpose), np.empty_like(x)
        rows = self.frame.layout.by_level(as_real(w))
        for block in spans(len(x), _BLOCK):
            np.matmul(matrix[block, : block.start], rows[: block.start], out=rows[block])
            for step in range(block.start, block.stop):
                level, recent = order[step], slice(block.start, step)
                rows[step] += matrix[step, recent] @ rows[recent]
                rest = x[level] - after[level] * w[step]
                out[level] = self._of_level(level, rest, matrix[step, step], transpose)
                np.multiply(out[level], before[level], out=w[step])

    def _of_level(self, level: int, x: np.ndarray, diagonal: float, transpose: bool) -> np.ndarray:
        if self._exact is not None:
            return self._exact.apply(slice(None), x, dividing_by(diagonal), transpose)
        lines = self._diffusion.lines_at(slice(level, level + 1))
        inverse = self._inverse.on(lines, self._modes.at(lines))
        return inverse.apply(slice(None), x, dividing_by(diagonal), transpose)

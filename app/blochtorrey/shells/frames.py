"""What the entries of a PETSc vector mean: grid values, modes, or the paper's ordering.

The three differ by orthogonal maps, so a Krylov method takes the same steps in each. A frame
gives the matrix product on its own vectors, and converts them to and from the layout's boxes.
"""

import math
from functools import cached_property
from typing import cast

import numpy as np

from blochtorrey.discrete.modes import Modes
from blochtorrey.discrete.system import System
from blochtorrey.numerics.expansion import Expansion
from blochtorrey.numerics.time_matrix import TimeMatrix
from blochtorrey.parallel.natural import NaturalOrder
from blochtorrey.runtime.petsc import PETSc, Vec, logged
from blochtorrey.shells.level.solver import LevelSettings, LevelSolver

FRAME_ATTRIBUTE = "blochtorrey_frame"  # on a PETSc matrix: how preconditioners find their system


class Frame:
    """Grid values, each rank's box stored level after level."""

    description = "grid values, one box per rank, time slowest"
    holds_right = False  # whether P_r⁻¹ is a part of the matrix
    holds_left = False  # and P_l⁻¹ too
    holds_modes = False  # in place of grid values
    bases: tuple[str, ...] = ()  # for the preconditioner, if the method has chosen them
    level_solver: type[LevelSolver] | None = None  # likewise
    level_settings = LevelSettings()  # what a level solver should know of the KSP

    def __init__(self, system: System) -> None:
        self.system, self.layout = system, system.layout
        self.size = math.prod(system.shape)

    @property
    def sizes(self) -> tuple[int, int]:
        """The length of a vector on this rank, and on all."""
        return self.size, math.prod(self.layout.points) * self.system.levels

    def wrap(self, entries: np.ndarray) -> Vec:
        """A PETSc vector on the same memory."""
        return PETSc.Vec().createWithArray(entries, self.sizes, comm=self.layout.comm)

    def enter(self, box: np.ndarray) -> np.ndarray:
        """A vector's entries from grid values, whose memory it may take over."""
        return box.reshape(-1)

    def enter_expansion(self, levels: Expansion) -> np.ndarray:
        """A vector's entries from levels that are held as a few functions of time."""
        return self.enter(levels[:])

    def to_iterated(self, b: np.ndarray) -> None:
        """Makes a right-hand side's entries into those that the KSP is to see, in place."""

    def leave(self, entries: np.ndarray) -> np.ndarray:
        """The solution's grid values from its entries, whose memory it may take over."""
        return entries.reshape(self.system.shape)

    def read(self, entries: np.ndarray) -> np.ndarray:
        """`entries` as a box, to be read only."""
        return entries.reshape(self.system.shape)

    def target(self, entries: np.ndarray) -> np.ndarray:
        """A box to fill, and then to `write` to `entries`."""
        return entries.reshape(self.system.shape)

    def write(self, box: np.ndarray, entries: np.ndarray) -> None:
        """Makes `entries` hold the `box` that `target` gave for them."""

    def multiply(self, x: np.ndarray, out: np.ndarray, transpose: bool) -> None:
        target = self.target(out)
        self.system.multiply(self.read(x), target, transpose)
        self.write(target, out)

    def residual(self, x: np.ndarray, b: np.ndarray) -> None:
        """Overwrites `b` with the product minus `b`."""
        product = np.empty(self.size)
        self.multiply(x, product, transpose=False)
        np.subtract(product, b, out=b)

    def diagonal(self) -> np.ndarray:
        return self.enter(self.system.diagonal())

    def product_scale(self, x: np.ndarray) -> float:
        """The size of the terms in a product with `x`, which sets its round-off."""
        return self.layout.norm(self.diagonal() * x)


class NaturalFrame(Frame):
    """Grid values in the paper's ordering, in which matrices are assembled and shown to users."""

    description = "grid values, time fastest"

    def __init__(self, system: System) -> None:
        super().__init__(system)
        self.order = NaturalOrder(system.layout, system.levels)
        self.size = len(self.order.points) * system.levels

    def enter(self, box: np.ndarray) -> np.ndarray:
        entries = np.empty(self.size)
        self.write(box, entries)
        return entries

    def leave(self, entries: np.ndarray) -> np.ndarray:
        box = np.empty(self.system.shape)
        self.order.to_box(entries, box)
        return box

    def read(self, entries: np.ndarray) -> np.ndarray:
        box = self.system.scratch("natural input", self.system.shape)
        self.order.to_box(entries, box)
        return box

    def target(self, entries: np.ndarray) -> np.ndarray:
        return self.system.scratch("natural output", self.system.shape)

    def write(self, box: np.ndarray, entries: np.ndarray) -> None:
        self.order.from_box(box, entries)


class ModeFrame(Frame):
    """Modes, for constant κ. P_r is diagonal there and P_l acts on each mode alone, so the
    iteration needs no transform. With `holds_right` the matrix is M̃ P_r⁻¹, as in (3.3)."""

    holds_modes = True

    def __init__(self, system: System, modes: Modes, holds_right: bool) -> None:
        super().__init__(system)
        self.modes, self.bases, self.holds_right = modes, modes.names, holds_right
        self.description = f"{'/'.join(dict.fromkeys(modes.names))} modes, time slowest"
        if holds_right:
            self.description += "; the matrix is M P_r^-1"

    @cached_property
    def _scale(self) -> np.ndarray | None:
        return 1 / self.modes.root if self.holds_right else None

    def enter(self, box: np.ndarray) -> np.ndarray:
        self.modes.transform(box, to_modes=True)
        return box.reshape(-1)

    def enter_expansion(self, levels: Expansion) -> np.ndarray:
        """Only the expansion's few fields need a transform."""
        self.modes.transform(levels.fields, to_modes=True)
        return levels[:].reshape(-1)

    def leave(self, entries: np.ndarray) -> np.ndarray:
        box = self.target(entries)
        if self._scale is not None:
            box *= self._scale
        self.modes.transform(box, to_modes=False)
        return box

    def multiply(self, x: np.ndarray, out: np.ndarray, transpose: bool) -> None:
        self._multiply(self.read(x), self.target(out), transpose, minus_out=False)

    def residual(self, x: np.ndarray, b: np.ndarray) -> None:
        self._multiply(self.read(x), self.target(b), transpose=False, minus_out=True)

    def _multiply(self, x: np.ndarray, out: np.ndarray, transpose: bool, minus_out: bool) -> None:
        modes, inner = self.modes, None if transpose else self._scale
        if modes.couplings:
            modes.multiply_couplings(x, out, inner, self.system.scratch, add=minus_out)
        self.system.time.multiply_shifted(
            x,
            out,
            transpose,
            shifts=modes.diagonal_part.ravel(),
            scale=None if inner is None else inner.ravel(),
            minus_out=minus_out or bool(modes.couplings),
        )
        if transpose and self._scale is not None:
            out *= self._scale

    def diagonal(self) -> np.ndarray:
        values = self.system.time.diagonal() + self.modes.diagonal()
        return (values if self._scale is None else values * self._scale).reshape(-1)


class RightHoldingFrame(Frame):
    """Grid values with M̃ P_r⁻¹ as the matrix: the split system where modes can't be used."""

    description = f"{Frame.description}; the matrix is M P_r^-1"
    holds_right = True

    def __init__(self, system: System, modes: Modes) -> None:
        super().__init__(system)
        self.modes = modes

    def leave(self, entries: np.ndarray) -> np.ndarray:
        return self._apply_right(self.target(entries))

    def multiply(self, x: np.ndarray, out: np.ndarray, transpose: bool) -> None:
        if transpose:
            super().multiply(x, out, transpose)
            self._apply_right(self.target(out))
            return
        work = self.system.scratch("right", self.system.shape)
        work[...] = self.read(x)
        super().multiply(self._apply_right(work), out, transpose)

    def diagonal(self) -> np.ndarray:
        raise NotImplementedError("the diagonal of M P_r^-1 on the grid is not available")

    def product_scale(self, x: np.ndarray) -> float:
        return self.layout.norm(self.system.diagonal() * self.leave(x.copy()))

    def _apply_right(self, box: np.ndarray) -> np.ndarray:
        return self.modes.scale(box, 1 / self.modes.root)


class SplitFrame(ModeFrame):
    """The paper's system (3.3) as one matrix, which is quicker than its three factors in turn.

    Since P_l P_r is M̃ with G_τ for G, P_l⁻¹ M̃ P_r⁻¹ = I + P_l⁻¹ (G − G_τ) P_r⁻¹. That has no
    product with the time matrix. The KSP takes the same steps, but can't see the unpreconditioned
    residual.
    """

    holds_left = True

    def __init__(self, system: System, modes: Modes) -> None:
        super().__init__(system, modes, holds_right=True)
        time = cast(TimeMatrix, system.time.matrix)  # the planner fuses no compressed system
        self.description = self.description.replace("M P_r^-1", "P_l^-1 M P_r^-1")
        self._time, self._flops = time, time.flops_per_column * self.layout.size
        self._shifts, self._root = modes.eigenvalues.ravel(), modes.root.ravel()
        self._diagonal_part = modes.diagonal_part.ravel() - self._shifts

    def to_iterated(self, b: np.ndarray) -> None:
        rows = self.layout.by_level(self.read(b))
        with logged("BTTimeSolve", self._flops):
            self._time.solve(rows, rows, False, self._shifts, self._root)

    def multiply(self, x: np.ndarray, out: np.ndarray, transpose: bool) -> None:
        assert not transpose
        source, target, flat = self.read(x), self.target(out), self.layout.by_level
        self.modes.multiply_couplings(source, target, self._scale, self.system.scratch, add=False)
        with logged("BTTimeSolve", self._flops):
            self._time.add_solved(
                flat(source), flat(target), self._shifts, -self._root, self._diagonal_part
            )

    def residual(self, x: np.ndarray, b: np.ndarray) -> None:
        """`b` is P_l⁻¹ times the right-hand side, but the residual is M̃'s own."""
        rows = self.read(b)
        self.system.time.multiply_shifted(rows, rows, False, self._shifts, 1 / self._root)
        super().residual(x, b)

"""Condition numbers and eigenvalues of M̃ and its preconditioned forms, on one rank."""

import math
from collections.abc import Callable
from pathlib import Path

import numpy as np
from scipy import linalg
from scipy.sparse.linalg import LinearOperator, bicgstab, eigsh

from blochtorrey.discrete.compartments.equation import equation_of
from blochtorrey.discrete.mesh import Mesh
from blochtorrey.discrete.shift import LevelShift
from blochtorrey.errors import NotConvergedError, TooLargeError
from blochtorrey.model.problem import Problem, data_of
from blochtorrey.model.sizes import Sizes
from blochtorrey.output.figures import figure
from blochtorrey.runtime import memory
from blochtorrey.runtime.petsc import MPI
from blochtorrey.shells.frames import Frame, ModeFrame
from blochtorrey.shells.level.choice import LEVEL_SOLVERS, choose_level_solver, make_level_solver
from blochtorrey.shells.level.solver import LevelSettings
from blochtorrey.shells.options import Bilateral, basis_bytes
from blochtorrey.shells.preconditioners import BilateralInverse

Operator = Callable[[np.ndarray, bool], np.ndarray]  # of a vector, and whether to transpose
PAPERS_PRECONDITIONER = Bilateral()
_LARGEST_DENSE = 2500
_LARGEST_PLOT_WORK = 1e11
_NAMES = (
    r"$\tilde M$",
    r"$P_l^{-1}\tilde M$",
    r"$\tilde M P_r^{-1}$",
    r"$P_l^{-1}\tilde M P_r^{-1}$",
)


class Spectrum:
    """M̃ of `problem` at those `sizes`, and its preconditioner with those `settings`."""

    def __init__(
        self, problem: Problem, sizes: Sizes, settings: Bilateral = PAPERS_PRECONDITIONER
    ) -> None:
        data_of(problem).require_one_matrix()
        mesh = Mesh(problem, sizes)
        bases = settings.bases(mesh, 1)
        needed = 8 * 40 * min(mesh.unknowns, 1e30) + basis_bytes(mesh, bases)
        memory.require(MPI.COMM_SELF, needed, f"the spectrum of {mesh.unknowns:,} unknowns")
        equation = equation_of(problem, mesh, MPI.COMM_SELF)
        equation.grid.require_points()
        self._system = system = equation.whole_system()
        self._time, self._is_static = system.time.matrix, system.space.is_constant_in_time
        self._is_constant = system.medium.is_homogeneous
        modes = system.space.modes(bases)
        self._frame = ModeFrame(system, modes, False) if self._is_constant else Frame(system)
        self._preconditioner = BilateralInverse(self._frame, settings)

    def condition_numbers(self) -> tuple[float, float]:
        """κ₂ of M̃, and of P_l⁻¹ M̃ P_r⁻¹."""
        plain = self._plain_by_structure()
        if plain is None:
            plain = self._norm(self._matrix) * self._norm(self._inverse)
        smallest, largest = self._extremes(self._split, 2, "BE", 3e-4)
        return plain, largest / smallest

    def _plain_by_structure(self) -> float | None:
        """With constant κ, M̃ is orthogonally similar to the blocks A_t + λI, λ an eigenvalue of G.
        Their singular values all grow with λ once A_t + A_tᵀ + 2λI is positive."""
        system = self._system
        if not self._is_constant or max(system.shape) > _LARGEST_DENSE:
            return None
        values = system.space.modes(("eigen",) * len(system.layout.shape)).eigenvalues
        low, high = (
            self._time.dense() + v * np.eye(system.shape[0]) for v in (values.min(), values.max())
        )
        if linalg.eigvalsh(low + low.T)[0] < 0:
            return None
        return float(linalg.svdvals(high)[0] / linalg.svdvals(low)[-1])

    def _matrix(self, x: np.ndarray, transpose: bool) -> np.ndarray:
        out = np.empty(self._frame.size)
        self._frame.multiply(np.ascontiguousarray(x), out, transpose)
        return out

    def _inverse_factor(self, x: np.ndarray, left: bool, transpose: bool) -> np.ndarray:
        out = np.empty(self._frame.size)
        self._preconditioner.apply(np.ascontiguousarray(x), out, left, not left, transpose)
        return out

    def _split(self, x: np.ndarray, transpose: bool) -> np.ndarray:
        inner = self._matrix(self._inverse_factor(x, transpose, transpose), transpose)
        return self._inverse_factor(inner, not transpose, transpose)

    def _inverse(self, b: np.ndarray, transpose: bool) -> np.ndarray:
        split = LinearOperator((b.size, b.size), lambda x: self._split(x, transpose), dtype=float)
        rhs = self._inverse_factor(b, not transpose, transpose)
        size = np.linalg.norm(rhs)
        x, status = bicgstab(split, rhs / size, rtol=1e-9, maxiter=1000)
        if status:
            raise NotConvergedError("a solve inside the estimate of ‖M̃⁻¹‖ did not converge")
        return size * self._inverse_factor(x, transpose, transpose)

    def _norm(self, operator: Operator) -> float:
        return self._extremes(operator, 1, "LA", 1e-4)[-1]

    def _extremes(
        self, operator: Operator, count: int, which: str, tolerance: float
    ) -> list[float]:
        """Extreme singular values, by Lanczos on the normal equations."""
        size = self._frame.size
        if size <= 40:
            values = linalg.svdvals([operator(column, False) for column in np.eye(size)])
            return [float(values[-1]), float(values[0])]
        start = np.random.default_rng(0).normal(size=size)
        unit = np.linalg.norm(operator(start, False)) / np.linalg.norm(start)

        def normal(x: np.ndarray) -> np.ndarray:  # of order one: ARPACK has an absolute floor
            return operator(operator(x, False), True) / unit**2

        matrix = LinearOperator((size, size), normal, dtype=float)
        values = eigsh(
            matrix, count, which=which, v0=start, tol=tolerance, return_eigenvectors=False
        )
        return sorted(float(unit * math.sqrt(value)) for value in values)

    def eigenvalues(self) -> list[np.ndarray]:
        """The distinct ones of M̃, P_l⁻¹M̃, M̃P_r⁻¹ and P_l⁻¹M̃P_r⁻¹.

        All four are block triangular in time, so these are the eigenvalues of the diagonal blocks.
        """
        system, size = self._system, self._system.layout.size
        distinct = np.unique(self._time.diagonal, return_index=True)[1]
        levels = distinct if self._is_static else np.arange(system.shape[0])
        if len(levels) * size**3 > _LARGEST_PLOT_WORK:
            raise TooLargeError(
                f"an eigenvalue plot needs {len(levels)} dense eigenproblems of size {size:,}, "
                "which is too many or too large; lower nx, or leave out -plot"
            )
        by_level = [[linalg.eigvals(block) for block in self._blocks(level)] for level in levels]
        return [np.concatenate(values) for values in zip(*by_level, strict=True)]

    def _blocks(self, level: int) -> list[np.ndarray]:
        system, bases = self._system, self._preconditioner.bases
        modes = system.space.modes(bases)
        size, diagonal = system.layout.size, self._time.diagonal[level]
        identity = np.eye(size).reshape(size, *system.layout.shape)
        product, basis = diagonal * identity, identity.copy()
        system.space.add_product(slice(level, level + 1), identity, product)
        modes.transform(basis, to_modes=True)
        matrix, q, root = (
            product.reshape(size, size).T,
            basis.reshape(size, size),
            modes.root.ravel(),
        )
        solver = make_level_solver(
            choose_level_solver(system.medium, LEVEL_SOLVERS), system, LevelSettings(bases)
        )
        shift = LevelShift(modes, diagonal, levels=slice(level, level + 1))
        solver.solve(shift, identity, inverse := np.empty_like(identity), transpose=False)
        right, left = q / root @ q.T, q * root @ q.T @ inverse.reshape(size, size).T
        return [matrix, left @ matrix, matrix @ right, left @ matrix @ right]

    def draw(self, title: str, path: Path) -> None:
        eigenvalues = self.eigenvalues()
        with figure(path, title, 2, 2) as panels:
            for panel, name, values in zip(panels, _NAMES, eigenvalues, strict=True):
                low, high = values.real.min(), values.real.max()
                height = max(1.2 * np.abs(values.imag).max(), 0.25 * (high - low), 1e-3 * high)
                panel.plot(values.real, values.imag, "x", markersize=5)
                panel.set(xlabel="real part", ylabel="imaginary part", ylim=(-height, height))
                panel.set_title(f"{name}: {low:.3g} to {high:.3g}")

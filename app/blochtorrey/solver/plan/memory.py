"""The memory that a method needs, worked out before anything is allocated."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

from blochtorrey.discrete.mesh import Mesh
from blochtorrey.errors import TooLargeError
from blochtorrey.model.problem import Problem, data_of
from blochtorrey.numerics.history import MOST_RECENT, memory_terms
from blochtorrey.parallel import partition
from blochtorrey.runtime.memory import ALWAYS_FITS, size_text
from blochtorrey.runtime.process import MEGABYTE
from blochtorrey.shells.assembly import LARGEST_INDEX
from blochtorrey.shells.options import basis_bytes
from blochtorrey.solver.plan.stage import Stage

PROCESS_BYTES = 110 * MEGABYTE  # Python, PETSc and the libraries
# Work vectors of PETSc's methods. Those that keep a basis are counted at their first ten steps.
_WORK_VECTORS = {"preonly": 0, "richardson": 2, "cg": 3, "bcgs": 6, "bicg": 6, "cgs": 7, "fbcgs": 8}
_WORK_VECTORS |= {"bcgsl": 10, "tfqmr": 9, "ibcgs": 9, "pipebcgs": 15, "gmres": 15, "gcr": 61}
_OTHER_WORK_VECTORS = 30


def level_solver_bytes(stage: Stage) -> float:
    """The memory of the level solver within the preconditioner of `stage`, on each rank."""
    stage = stage.compressed or stage
    if (solver := stage.level_solver) is None:
        return 0.0
    if stage.space_functions:
        return solver.bytes(stage.medium, 1, 1)
    if stage.is_compressed:  # its time matrix has blocks of two rows
        return solver.bytes(stage.medium, stage.levels // 2 + 1, 2)
    shifts = min(stage.window, 2) if stage.mesh.timeline.is_uniform else stage.window
    return solver.bytes(stage.medium, shifts, 1)


class MemoryEstimate:
    """The memory that stages take on the busiest of so many `ranks`, without `PROCESS_BYTES`.

    So many `held` levels of results stay in memory, and each point has `copies` of its unknowns.
    """

    def __init__(
        self, problem: Problem, mesh: Mesh, ranks: int, held: int = 0, copies: int = 1
    ) -> None:
        self._problem, self._alpha, self._data = problem, problem.alpha, data_of(problem)
        self._mesh, self._ranks, self._held, self._copies = mesh, ranks, held, copies
        self.parts = partition.process_grid(mesh.points, ranks)
        self.points_per_rank = math.prod(partition.largest_box(mesh.points, self.parts)) * copies

    def bytes(self, stages: Sequence[Stage]) -> float:
        """The most that any of the `stages` takes, since they run one after another."""
        per_point = 8 * 80  # of each axis: its coupling and transforms
        return per_point * sum(self._mesh.sizes.nx) + max(
            self._stage_bytes(stage.compressed or stage) for stage in stages
        )

    def largest_window(self, stages: Sequence[Stage], available: float, most: int) -> int:
        """The most levels at a time, up to `most`, with which `stages` fit; 0 if none do."""
        fits, too_large = 0, most + 1
        while too_large - fits > 1:
            window = most if too_large > most else (fits + too_large) // 2
            narrowed = [replace(stage, window=min(window, stage.window)) for stage in stages]
            try:
                self._check_indices(narrowed)
                is_small = self.bytes(narrowed) <= available
            except TooLargeError:
                is_small = False
            fits, too_large = (window, too_large) if is_small else (fits, window)
        return fits

    def require(self, stages: Sequence[Stage], available: Callable[[], float]) -> None:
        """Refuses what needs more than the `available` bytes, and names a window that doesn't.
        The main stage comes last."""
        main, what = stages[-1], str(self._mesh.sizes)
        if main.factorization is not None:
            what = f"-pc_type {main.pc_type} with {what}"
        elif main.bilateral is not None and main.bilateral.basis == "eigen":
            what = f"-pc_bilateral_basis eigen with {what}"
        try:
            if (needed := self.bytes(stages)) > ALWAYS_FITS and needed > available():
                raise TooLargeError(
                    f"{what} needs about {size_text(needed)} of memory per rank, and "
                    f"{size_text(available())} is available"
                )
            self._check_indices(stages)
        except TooLargeError as error:
            raise TooLargeError(f"{error}; {self.remedy(stages, available())}") from None

    def remedy(self, stages: Sequence[Stage], available: float) -> str:
        """Advice on how to make `stages` fit in the `available` bytes."""
        few_held = MemoryEstimate(
            self._problem, self._mesh, self._ranks, min(self._held, 4), self._copies
        )
        for estimate, also in ((self, ""), (few_held, " if only a few times are kept")):
            # Some room is left, since what is available changes from minute to minute.
            if window := estimate.largest_window(stages, 0.9 * available, stages[-1].window):
                return f"-window {window // 8 * 8 or window} would fit{also}"
        if stages[-1].factorization is not None:
            return "use a smaller grid, or the default matrix-free solver"
        return "not even -window 1 would fit, so use a smaller grid or more nodes"

    def _check_indices(self, stages: Sequence[Stage]) -> None:
        unknowns = math.prod(self._mesh.points) * max(
            (stage.compressed or stage).window for stage in stages
        )
        if unknowns > LARGEST_INDEX:
            raise TooLargeError(
                f"{unknowns:,} unknowns at once need a PETSc built with --with-64-bit-indices"
            )

    def _stage_bytes(self, stage: Stage) -> float:
        data, mesh, timeline = self._data, self._mesh, self._mesh.timeline
        vectors = 2 + _WORK_VECTORS.get(stage.krylov.ksp_type, _OTHER_WORK_VECTORS)
        vectors += 7 * bool(data.reactions) + data.kappa_varies
        by_point = len(data.kappa) + 3
        if has_exchanges := stage.medium.has_exchanges:
            vectors, by_point = vectors + 3, (10 if stage.medium.is_local else 14) * len(data.kappa)
        vectors += by_point * bool(data.varying_in_time)
        vectors += 3 * stage.needs_uniform_levels + 4 * (stage.factorization is not None)
        levels = vectors * stage.window + 8.0 + by_point * has_exchanges
        # Each function is held with its image. The result takes the level solver's place.
        levels += stage.space_functions * max(2 * stage.medium.share_inside, 1)
        grading = min(timeline.grading, 100)
        if stage.windows > 1:
            levels += MOST_RECENT + memory_terms(self._alpha, stage.levels, grading) + self._held
        per_level = 300 if timeline.is_uniform else 240 * (math.log2(mesh.sizes.nt) + grading)
        total = 8 * self.points_per_rank * levels + per_level * stage.window + 48 * stage.levels
        total += level_solver_bytes(stage)
        if stage.bases:
            total += basis_bytes(mesh, stage.bases)
        if stage.factorization is not None:
            total += stage.factorization.bytes_per_rank(self._alpha, stage.window) * self._copies
        return total

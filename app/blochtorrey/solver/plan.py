"""What a run will do and need, worked out from its sizes and options before anything is made."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from blochtorrey.discrete.grid import Sizes
from blochtorrey.errors import InputError, TooLargeError
from blochtorrey.model.problem import Problem, terms_of
from blochtorrey.numerics.time_mesh import default_grading, start_steps
from blochtorrey.parallel import partition
from blochtorrey.runtime import memory
from blochtorrey.runtime.options import Options
from blochtorrey.runtime.process import MEGABYTE
from blochtorrey.shells.assembly import LARGEST_INDEX
from blochtorrey.solver.factorization import Factorization
from blochtorrey.solver.settings import Settings

PROCESS_BYTES = 110 * MEGABYTE  # Python, PETSc and the libraries
# Work vectors of PETSc's methods. Those that keep a basis are counted at their first ten steps.
_WORK_VECTORS = {"preonly": 0, "richardson": 2, "cg": 3, "bcgs": 6, "bicg": 6, "cgs": 7, "fbcgs": 8}
_WORK_VECTORS |= {"bcgsl": 10, "tfqmr": 9, "ibcgs": 9, "pipebcgs": 15, "gmres": 15, "gcr": 61}
_OTHER_WORK_VECTORS = 30
_FASTEST_FLOPS = 1e11  # per second and rank; beyond any factorization on one core


@dataclass(frozen=True)
class Plan:
    problem: Problem
    sizes: Sizes
    ranks: int
    main: Settings
    start: Settings

    @property
    def parts(self) -> tuple[int, ...]:
        return partition.process_grid(self.sizes.points, self.ranks)

    @property
    def points_per_rank(self) -> int:
        return math.prod(partition.largest_box(self.sizes.points, self.parts))

    @property
    def factor_package(self) -> str | None:
        if not self.main.is_assembled:
            return None
        chosen = Factorization.choose(self.main, self.problem, self.ranks)
        return chosen.package and chosen.package + " on every rank" * chosen.is_redundant

    def bytes_per_rank(self) -> float:
        """An estimate for the busiest rank, without `PROCESS_BYTES`."""
        problem, nt = self.problem, self.sizes.nt
        is_graded = problem.time_mesh == "graded"
        count = 1 if is_graded else start_steps(problem.alpha, nt)
        grading = min(problem.grading or default_grading(problem.alpha), 100)
        per_level = 240 * (math.log2(nt) + grading) if is_graded else 300  # the time matrix
        per_point = 8 * 80  # of each axis: its coupling and transforms
        shared = per_level * nt + per_point * sum(self.sizes.nx)
        return shared + max(self._bytes(self.start, count), self._bytes(self.main, nt - 1))

    def _bytes(self, settings: Settings, levels: int) -> float:
        terms, vector = terms_of(self.problem), 8 * self.points_per_rank
        solved = levels if settings.solver == "all_at_once" else 1
        is_constant = not terms.kappa_varies and terms.reaction is None
        default = settings.default_ksp_type(self.sizes, self.ranks, is_constant)
        work = _WORK_VECTORS.get(settings.options.text("ksp_type", default), _OTHER_WORK_VECTORS)
        count = 2 + max(work, 1) + 7 * (terms.reaction is not None)
        count += terms.kappa_varies
        count += (len(terms.kappa) + 3) * terms.kappa_varies_in_time
        count += 3 * settings.needs_uniform_levels + 4 * settings.is_assembled
        total = vector * (count * solved + 8.0 + levels * (settings.solver == "stepping"))
        if settings.bilateral is not None:
            total += memory.basis_bytes(
                self.sizes, settings.bilateral.bases(self.sizes, self.ranks)
            )
        if settings.is_assembled:
            factorization = Factorization.choose(settings, self.problem, self.ranks)
            total += factorization.bytes_per_rank(
                settings, self.problem, self.sizes.points, solved, self.ranks
            )
        return total

    def check_fits(self, comm: Any) -> None:
        sizes = self.sizes
        what = f"nx = {','.join(map(str, sizes.nx))} and nt = {sizes.nt}"
        if sizes.unknowns > 1e30:
            raise TooLargeError(f"{what} is too large for any memory")
        advice = "use a smaller grid or more nodes"
        if self.main.is_assembled:
            what = f"-pc_type {self.main.pc_type} with {what}"
            advice = "use a smaller grid, or the default matrix-free solver"
        elif self.main.bilateral is not None and self.main.bilateral.basis == "eigen":
            what = f"-pc_bilateral_basis eigen with {what}"
        memory.require(comm, self.bytes_per_rank(), what, advice)
        if sizes.unknowns > LARGEST_INDEX and self.main.solver == "all_at_once":
            raise TooLargeError(
                f"{sizes.unknowns:,} unknowns need a PETSc built with --with-64-bit-indices"
            )

    def least_factoring_seconds(self) -> float:
        if not self.main.is_direct:
            return 0.0
        levels = self.sizes.nt - 1 if self.main.solver == "all_at_once" else 1
        factorization = Factorization.choose(self.main, self.problem, self.ranks)
        flops = factorization.flops_per_rank(self.problem, self.sizes.points, levels, self.ranks)
        return flops / _FASTEST_FLOPS


@contextmanager
def planned(problem: Problem, sizes: Sizes, ranks: int, prefix: str) -> Iterator[Plan]:
    """The plan for the options now in the database, with the first level's defaults in force."""
    main = Settings.read(Options(prefix), is_start=False)
    if main.needs_uniform_levels and problem.time_mesh == "graded":
        raise InputError(
            "-toeplitz_products fft and -pc_bilateral_time_solve bini (as in paper.opts) "
            "need time_mesh to be uniform"
        )
    start = Options(prefix + "start_")
    with start.defaults(main.start_defaults(terms_of(problem).kappa_varies)):
        yield Plan(problem, sizes, ranks, main, Settings.read(start, is_start=True))

"""Bounded least squares by TAO, which runs on the first rank while all ranks solve for it."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

import numpy as np

from blochtorrey.errors import InputError, NotConvergedError
from blochtorrey.fitting.residuals import Residuals
from blochtorrey.fitting.uncertainty import remaining_step
from blochtorrey.output.table import counted
from blochtorrey.runtime.options import Options
from blochtorrey.runtime.petsc import Comm, PETSc, Vec
from blochtorrey.solver.ksp import reason_name

# Gauss-Newton steps within a trust region. Its first radius lets a value change by 65%.
_DEFAULTS = {
    "tao_type": "bntr",
    "tao_max_it": 100,
    "tao_gatol": 0,
    "tao_grtol": 0,
    "tao_trust0": 0.5,
    "tao_bnk_init_type": "constant",
    "tao_bnk_min_radius": 1e-7,
    "tao_bnk_max_radius": 3,
    "tao_bnk_pc_type": "none",
    "tao_bnk_ksp_rtol": 1e-10,
    "tao_brgn_regularizer_weight": 1e-8,
}
_NEAR, _NEAR_ENOUGH = 0.03, 0.3  # standard errors from the optimum: to stop at, and to accept
_WORSE = 10  # than at the start: the misfit of a trial that can't be solved


@dataclass(frozen=True)
class Optimum:
    """Where TAO ended. `failure` says why that is not the optimum, and is empty if it is."""

    x: np.ndarray
    reason: str
    iterations: int
    tao_type: str
    failure: str


def minimise(
    residuals: Residuals,
    start: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    options: Options,
    comm: Comm,
) -> Optimum:
    """The variables between `low` and `high` with the least sum of squares. Collective."""

    def serve(request: tuple[str, np.ndarray]) -> Any:
        try:
            return getattr(residuals, request[0])(request[1])
        except (InputError, NotConvergedError) as error:  # all ranks meet it
            return error

    outcome: Any
    if comm.rank == 0:
        try:
            with options.defaults(_DEFAULTS), ExitStack() as cleanup:
                search = _Search(lambda *request: serve(comm.bcast(request)), start, low, high)
                outcome = search.run(options.prefix, cleanup)
        except (InputError, NotConvergedError) as error:
            outcome = error
        comm.bcast(None)
    else:
        while (request := comm.bcast(None)) is not None:
            serve(request)
        outcome = None
    outcome, unused = comm.bcast((outcome, options.unused()))
    options.mark_used(name for name in options.given() if name not in unused)
    if isinstance(outcome, Exception):
        raise outcome
    return outcome


class _Search:
    """TAO's callbacks, for any of its methods. `ask` gives what `Residuals` has at some point."""

    def __init__(
        self, ask: Callable[..., Any], start: np.ndarray, low: np.ndarray, high: np.ndarray
    ) -> None:
        self._ask, self._best, self._low, self._high = ask, start, low, high
        self._stop: Exception | None = None
        self._first = self._least = self._asked("at", start)

    def run(self, prefix: str, cleanup: ExitStack) -> Optimum:
        def kept(made: Any) -> Any:
            cleanup.callback(made.destroy)
            return made

        def vector(values: np.ndarray) -> Vec:
            finite = np.clip(values, PETSc.NINFINITY, PETSc.INFINITY)
            return kept(PETSc.Vec().createWithArray(finite, comm=PETSc.COMM_SELF))

        def matrix(rows: int) -> Any:
            made = kept(PETSc.Mat().createAIJ((rows, len(x)), nnz=len(x), comm=PETSc.COMM_SELF))
            _fill(made, np.zeros(made.getSize()))
            return made

        tao, x = kept(PETSc.TAO().create(PETSc.COMM_SELF)), self._best
        try:
            tao.setOptionsPrefix(prefix or None)
            tao.setSolution(vector(x))
            tao.setVariableBounds((vector(self._low), vector(self._high)))
            tao.setObjective(lambda _, at: self._objective(at))
            tao.setGradient(self._gradient, vector(x))
            tao.setHessian(self._hessian, matrix(len(x)))
            tao.setResidual(
                lambda _, at, out: out.setArray(self._residuals(at)), vector(self._first)
            )
            tao.setJacobianResidual(
                lambda _, at, out, __: _fill(out, self._jacobian(at)), matrix(len(self._first))
            )
            tao.setFromOptions()
            tao.setConvergenceTest(self._test)
            tao.solve()
        except PETSc.Error as error:
            lines = [line.partition("] ")[2] for line in str(error).splitlines()[1:]]
            cause = " ".join(line for line in lines if line and "() at " not in line)
            raise self._stop or InputError(
                f"TAO refused the options: {cause or error.ierr}"
            ) from None
        reason = reason_name(PETSc.TAO.Reason, code := tao.getConvergedReason())
        count, failure = tao.getIterationNumber(), str(self._stop or "")
        if self._stop is not None:
            reason = getattr(self._stop, "reason", "") or reason
        elif (left := self._remaining(self._best)) > _NEAR_ENOUGH and (code <= 0 or left > 1):
            failure = f"{tao.getType()} ended with {reason} after {counted(count, 'iteration')}"
            failure += ", short of the optimum"
        elif code <= 0:  # it went on within the noise of the differences
            reason = "CONVERGED_USER"
        return Optimum(self._best, reason, count, tao.getType(), failure)

    def _asked(self, what: str, x: np.ndarray) -> Any:
        """After an error that ends the fit, nothing more is solved."""
        found = None if self._stop else self._ask(what, np.clip(x, self._low, self._high))
        if isinstance(found, Exception):
            self._stop, found = found, None
        return found

    def _residuals(self, at: Vec) -> np.ndarray:
        x = np.clip(at.array_r, self._low, self._high)
        if (found := self._asked("at", x)) is None:
            return np.asarray(_WORSE * self._first)
        if found @ found < self._least @ self._least:
            self._best, self._least = x, found
        return np.asarray(found)

    def _jacobian(self, at: Vec) -> np.ndarray:
        found = self._asked("jacobian", at.array_r)
        return np.zeros((len(self._first), at.getSize())) if found is None else found

    def _objective(self, at: Vec) -> float:
        return float(np.sum(self._residuals(at) ** 2) / 2)

    def _gradient(self, tao: Any, at: Vec, out: Vec) -> None:
        out.setArray(self._residuals(at) @ self._jacobian(at))

    def _hessian(self, tao: Any, at: Vec, out: Any, preconditioner: Any) -> None:
        jacobian = self._jacobian(at)
        _fill(out, jacobian.T @ jacobian)

    def _test(self, tao: Any) -> None:
        if self._stop is not None:
            tao.setConvergedReason(PETSc.TAO.Reason.DIVERGED_USER)
        elif self._remaining(self._best) < _NEAR:
            tao.setConvergedReason(PETSc.TAO.Reason.CONVERGED_USER)

    def _remaining(self, x: np.ndarray) -> float:
        if (jacobian := self._asked("jacobian", x)) is None:
            return np.inf
        gradient = self._least @ jacobian
        is_held = ((x <= self._low) & (gradient > 0)) | ((x >= self._high) & (gradient < 0))
        return remaining_step(jacobian[:, ~is_held], self._least)


def _fill(matrix: Any, values: np.ndarray) -> None:
    rows, columns = (np.arange(n, dtype=PETSc.IntType) for n in values.shape)
    matrix.setValues(rows, columns, np.ascontiguousarray(values))
    matrix.assemble()

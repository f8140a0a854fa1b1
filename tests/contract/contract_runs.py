"""The kinds of case that run in this process, through public names only. All are collective."""

import warnings
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field

import numpy as np
from contract_records import Observed

import blochtorrey


def petsc():
    """PETSc, once the package has started it in its own way."""
    assert blochtorrey.solve
    from petsc4py import PETSc

    return PETSc


def ranks():
    return petsc().COMM_WORLD.size


@contextmanager
def every_option_read():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        warnings.filterwarnings("error", "unused options")
        yield


def options_of(line):
    """From "name=value flag" to what `solve` takes."""
    pairs = (word.partition("=") for word in line.split())
    return {name: value or None for name, _, value in pairs}


def points_of(result):
    return dict(zip("xyz", result.axes, strict=False))


def seen_in(solution):
    arrays = {"u": solution.gather(), "integral": solution.integral}
    return Observed({"report": solution.report}, arrays, {"t": solution.t, **points_of(solution)})


@dataclass
class Case:
    keys: dict  # of the Problem
    nx: int | tuple
    nt: int
    options: str = ""
    free: tuple = ()  # fields that depend on round-off, or on PETSc's release
    free_on_ranks: tuple = ()  # fields that depend on the number of ranks
    needs: str = ""  # an external package of PETSc's

    @property
    def problem(self):
        return blochtorrey.Problem(**self.keys)

    @property
    def tolerance(self):
        return 1e-7 if "reaction" in self.keys else 1e-8


@dataclass
class Solve(Case):
    at: tuple = ()

    def solve(self, **more):
        with every_option_read():
            options = options_of(self.options) | more
            return blochtorrey.solve(self.problem, self.nx, self.nt, options)

    def observe(self, **more):
        solution = self.solve(**more)
        observed = seen_in(solution)
        assert solution.iterations == solution.report["iterations"]
        np.testing.assert_allclose(solution.level(-1), observed.arrays["u"][-1], 1e-9, 1e-12)
        if self.at:
            observed.arrays["at"] = solution.at(self.at)
        return observed

    def restarted(self, path):
        """With one window for the rest, so that `windows` shows where the run took up."""
        return self.observe(restart=path, window=self.nt)


@dataclass
class SquareWave(Solve):
    """The release wrote a face's value after a break beside the points' from before it. That is
    corrected, and all else is as recorded."""

    def observe(self):
        observed = super().observe()
        u, t = observed.arrays["u"], observed.exact["t"]
        on_breaks = (t % 0.25 == 0) & (t > 0)
        assert u[on_breaks, 0].tolist() == [0, 1, 0, 1]
        u[on_breaks, 0] = [1, 0, 1, 0]
        return observed


@dataclass
class Failure(Solve):
    def observe(self):
        try:
            self.solve()
        except blochtorrey.NotConvergedError as error:
            kept = ("converged", "reason", "message", "unknowns", "nx", "nt")
            return Observed({"reason": error.reason, "report": {k: error.report[k] for k in kept}})
        raise AssertionError("it was solved")


@dataclass
class Signal(Case):
    scheme: object = None  # makes the Scheme from the class
    maps: bool = True

    def observe(self, **more):
        scheme, options = self.scheme(blochtorrey.Scheme), options_of(self.options) | more
        with every_option_read():
            result = blochtorrey.signal(
                self.problem, scheme, self.nx, self.nt, options, maps=self.maps
            )
        arrays = {"signal": result.signal * np.exp(1j * result.phase)}
        exact = {"b": result.b, "directions": result.directions}
        if self.maps:
            arrays["maps"] = result.maps
            exact |= points_of(result)
        return Observed({"report": result.report}, arrays, exact)


@dataclass
class System(Case):
    """An `AllAtOnceSystem` in a user's own KSP, which reads the `options`."""

    ordering: str = "paper"
    update: dict = field(default_factory=dict)

    def observe(self):
        database = petsc().Options("own_")
        with ExitStack() as stack:
            for name, value in options_of(f"ksp_rtol=1e-11 {self.options}").items():
                database[name] = value
                stack.callback(database.delValue, name)
            system = blochtorrey.AllAtOnceSystem(
                self.problem, self.nx, self.nt, options_prefix="own_", ordering=self.ordering
            )
            stack.enter_context(system)
            arrays = _actions(system, stack) if self.ordering == "paper" else {}
            ksp = _ksp(system, blochtorrey.BilateralPC, stack)
            x = _owned(system.operator.createVecRight(), stack)
            system.operator.getDiagonal(x)
            arrays["trace"] = np.array([x.sum()])  # the same in either ordering
            x.zeroEntries()
            facts = {"size": list(system.operator.getSize())}
            for name in ("u", "updated") if self.update else ("u",):
                if name == "updated":
                    system.update(**self.update)
                ksp.solve(system.rhs, x)
                assert ksp.getConvergedReason() > 0
                arrays[name] = system.gather(x)
                arrays[f"norm_for_{name}"] = np.array([system.rhs.norm()])
                facts[name] = {"iterations": ksp.getIterationNumber()}
        return Observed(facts, arrays)


def _owned(thing, stack):
    stack.callback(thing.destroy)
    return thing


def _whole(vector):
    return np.concatenate(vector.comm.tompi4py().allgather(vector.array_r.copy()))


def _ksp(system, preconditioner, stack):
    ksp = _owned(petsc().KSP().create(), stack)
    ksp.setOptionsPrefix("own_")
    ksp.setOperators(system.operator)
    ksp.getPC().setType("python")
    ksp.getPC().setPythonContext(preconditioner())
    ksp.setFromOptions()
    return ksp


def _actions(system, stack):
    """What the matrix and each preconditioner make of one vector."""
    x, y = (_owned(vector, stack) for vector in system.operator.createVecs())
    x.array_w[...] = 0.3 + np.sin(np.arange(*x.getOwnershipRange()) ** 2 % 101)
    actions = {"M": system.operator.mult, "M_T": system.operator.multTranspose}
    for name in ("BilateralPC", "LeftPC", "RightPC"):
        pc = _ksp(system, getattr(blochtorrey, name), stack).getPC()
        pc.setUp()
        actions |= {name: pc.apply, f"{name}_T": pc.applyTranspose}
    arrays = {"rhs": _whole(system.rhs)}
    for name, action in actions.items():
        action(x, y)
        arrays[name] = _whole(y)
    system.operator.getDiagonal(y)
    arrays["diagonal"] = _whole(y)
    for kind in ("aij", "dense"):
        _owned(system.assemble(kind), stack).mult(x, y)
        assert np.abs(_whole(y) - arrays["M"]).max() <= 1e-9 * np.abs(arrays["M"]).max(), kind
    return arrays

"""How the signal's systems are solved on one grid. Nothing here allocates or solves."""

import math
from dataclasses import dataclass, replace

from blochtorrey.discrete.medium import Medium
from blochtorrey.discrete.mesh import Mesh
from blochtorrey.discrete.space_operator import added_terms
from blochtorrey.errors import InputError
from blochtorrey.model.problem import Problem, data_of
from blochtorrey.mri.equation.system import under_gradient
from blochtorrey.runtime.options import Options
from blochtorrey.shells.level.blend import Blend
from blochtorrey.shells.level.eigenvectors import Eigenvectors
from blochtorrey.solver.plan.memory import MemoryEstimate
from blochtorrey.solver.plan.planner import Defaults, Planner
from blochtorrey.solver.plan.stage import Stage

_LEVEL_POINTS = 2**13  # in a level of all the measurements that are solved together
_WINDOW_POINTS, _LEAST_WINDOW, _MOST_WINDOW = 2**18, 8, 96
_LARGEST_EIGEN = 2048
_MOST_OWN = 600  # points, beyond which eigenvectors cost more than the iterations that they save
_METHODS = ("ksp_type", "pc_type", "pc_python_type", "solver")


@dataclass(frozen=True)
class EchoMethod:
    """The stage of a signal's systems, how many measurements each holds, and their memory."""

    stage: Stage
    together: int  # measurements in one system
    estimate: MemoryEstimate


def require_known_options(problem: Problem, options: Options) -> float | None:
    """Refuses the options and terms that a signal can't have. Returns any -space_basis_rtol."""
    for name in ("checkpoint", "restart"):
        if options.has(name):
            raise InputError(f"signal has no {options.label(name)}; split the scheme instead")
    # The phase changes from level to level, so fastest.opts has nothing to compress.
    if options.choice("time_basis", ("levels", "compressed", "auto")) == "compressed":
        raise InputError(f"{options.label('time_basis')} compressed can't go with a gradient")
    for kind in added_terms(data_of(problem)):
        if not kind.takes_gradient:  # it would need a Bloch shift, and its adjoint
            raise InputError(f"signal can't take {kind.key}")
    if (rtol := options.number("space_basis_rtol")) is not None and not 0 < rtol < 1:
        raise InputError(f"{options.label('space_basis_rtol')} must be > 0 and < 1, not {rtol:g}")
    return rtol


def basis_stage(
    problem: Problem, mesh: Mesh, options: Options, ranks: int
) -> tuple[Stage, MemoryEstimate]:
    """The plan of the solves that find a reduced basis, and their memory."""
    with options.overridden({"time_basis": "levels"}):
        stage = Planner(problem, mesh, ranks).stage(options, 1, Defaults(basis=_basis(mesh)))
    return replace(stage, is_compressed=True), MemoryEstimate(problem, mesh, ranks, copies=8)


def _basis(mesh: Mesh) -> str:
    return "eigen" if max(mesh.points) <= _LARGEST_EIGEN else "sine"


def echo_method(
    problem: Problem, mesh: Mesh, options: Options, ranks: int, count: int, rtol: float
) -> EchoMethod:
    """The plan for `count` measurements on so many `ranks`. -ksp_rtol overrides `rtol`."""
    points = math.ceil(math.prod(mesh.points) / ranks)
    together = min(max(_LEVEL_POINTS // points, 1), count)
    window = min(max(_WINDOW_POINTS // (together * points), _LEAST_WINDOW), _MOST_WINDOW)
    basis = _basis(mesh)

    planner, asked = Planner(problem, mesh, ranks), options.raw("pc_bilateral_basis").lower()
    # A Bloch shift changes the space operator from level to level, and a signal is complex.
    may_be_exact = ranks == 1 and not any(axis.operator.wraps for axis in mesh.axes)
    may_be_exact = may_be_exact and not problem.extruded
    has_eigenvectors = may_be_exact and asked != "sine" and _has_quick_eigenvectors(planner.medium)
    chosen = {"time_basis": "levels"}
    if asked == "auto":
        chosen["pc_bilateral_basis"] = basis
        is_untuned = options.given().keys().isdisjoint(_METHODS)
        is_exact = (planner.medium.is_homogeneous and basis == "eigen") or has_eigenvectors
        chosen |= {"ksp_type": "preonly"} if is_exact and is_untuned else {}
    options.mark_used(chosen)
    with options.overridden(chosen):
        stage = planner.stage(
            options, mesh.sizes.nt, Defaults(window=window, rtol=rtol, basis=basis)
        )
    stage = stage.in_medium(under_gradient(stage.medium))

    if stage.needs_uniform_levels:
        raise InputError("the FFT forms of paper.opts need uniform levels, and a signal's are not")
    if stage.factorization is not None:
        together = 1
        stage = stage if options.has("window") else replace(stage, window=1)
    elif options.raw("window").lower() == "auto":
        stage = replace(stage, window=min(window, stage.window))
    if stage.bilateral is not None:
        kinds = [kind for kind in stage.level_solvers if may_be_exact or not kind.is_exact]
        kinds = [Blend] if planner.medium.is_homogeneous else kinds
        stage = replace(
            stage,
            level_solvers=[Eigenvectors] if has_eigenvectors else kinds,
            bilateral=replace(stage.bilateral, form="product"),  # there is no P_r to split off
        )
    # A value is two numbers, and the phases take half as much again as the vectors of `solve`.
    return EchoMethod(stage, together, MemoryEstimate(problem, mesh, ranks, copies=3 * together))


def _has_quick_eigenvectors(medium: Medium) -> bool:
    """Whether those of the whole space operator pay, when many measurements share them."""
    return medium.size <= _MOST_OWN and medium.is_symmetric and not medium.is_homogeneous

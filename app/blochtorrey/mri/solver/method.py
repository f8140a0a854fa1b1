"""How the signal's systems are solved on one grid. Nothing here allocates or solves."""

import math
from dataclasses import dataclass, replace

from blochtorrey.discrete.diffusivity import Contrast
from blochtorrey.discrete.mesh import Mesh
from blochtorrey.errors import InputError
from blochtorrey.model.problem import Problem, ProblemData, data_of
from blochtorrey.mri.equation.march import OWN_BASIS
from blochtorrey.runtime.options import Options
from blochtorrey.solver.plan.memory import MemoryEstimate
from blochtorrey.solver.plan.method import Choice, Defaults
from blochtorrey.solver.plan.stage import Stage

_LEVEL_POINTS = 2**13  # in a level of all the measurements that are solved together
_WINDOW_POINTS, _LEAST_WINDOW, _MOST_WINDOW = 2**18, 8, 96
_LARGEST_EIGEN = 2048
_MOST_OWN = 600  # points, beyond which eigenvectors cost more than the iterations that they save
_METHODS = ("ksp_type", "pc_type", "pc_python_type", "solver")


@dataclass(frozen=True)
class EchoMethod:
    stage: Stage
    together: int  # measurements in one system
    estimate: MemoryEstimate


def echo_method(
    problem: Problem, mesh: Mesh, options: Options, ranks: int, count: int, rtol: float
) -> EchoMethod:
    """For `count` measurements on so many `ranks`. The default `rtol` yields to the user's."""
    for name in ("checkpoint", "restart"):
        if options.has(name):
            raise InputError(f"signal has no {options.label(name)}; split the scheme instead")
    points = math.ceil(math.prod(mesh.points) / ranks)
    data, asked = data_of(problem), options.raw("pc_bilateral_basis").lower()
    has_own = asked != "sine" and _has_quick_eigenvectors(data, mesh, ranks)
    together = min(max(_LEVEL_POINTS // points, 1), count)
    window = min(max(_WINDOW_POINTS // (together * points), _LEAST_WINDOW), _MOST_WINDOW)
    basis = "eigen" if max(mesh.points) <= _LARGEST_EIGEN else "sine"
    # The phase changes from level to level, so fastest.opts has nothing to compress.
    if options.raw("time_basis").lower() == "compressed":
        raise InputError(f"{options.label('time_basis')} compressed can't go with a gradient")
    chosen = {"time_basis": "levels"}
    if asked == "auto":
        chosen["pc_bilateral_basis"] = basis
        is_untuned = options.given().keys().isdisjoint(_METHODS)
        is_exact = (data.is_homogeneous and basis == "eigen") or has_own
        chosen |= {"ksp_type": "preonly"} if is_exact and is_untuned else {}
    options.mark_used(chosen)
    with options.overridden(chosen):
        defaults = Defaults(window=window, rtol=rtol, basis=basis)
        stage = Choice(problem, mesh, ranks, math.inf).stage(options, mesh.sizes.nt, defaults)
    if stage.needs_uniform_levels:
        raise InputError("the FFT forms of paper.opts need uniform levels, and a signal's are not")
    if stage.factorization is not None:
        together = 1
        stage = stage if options.has("window") else replace(stage, window=1)
    elif options.raw("window").lower() == "auto":
        stage = replace(stage, window=min(window, stage.window))
    if has_own and stage.bases:
        stage = replace(stage, bases=(OWN_BASIS,) * len(stage.bases))
    # No frame of modes serves all the levels, even where κ is constant.
    uneven = {
        c: replace(stage.krylov[c], may_split=False) for c in (Contrast.MODERATE, Contrast.HIGH)
    }
    stage = replace(stage, krylov={**uneven, Contrast.NONE: uneven[Contrast.MODERATE]})
    # A value is two numbers, and the phases take half as much again as the vectors of `solve`.
    return EchoMethod(stage, together, MemoryEstimate(problem, mesh, ranks, copies=3 * together))


def _has_quick_eigenvectors(data: ProblemData, mesh: Mesh, ranks: int) -> bool:
    """Of the whole diffusion term. A twist would change them from level to level, and axes with
    pointwise κ of their own make the term unsymmetric."""
    is_small = ranks == 1 and math.prod(mesh.points) <= _MOST_OWN
    is_twisted = any(axis.operator.wraps for axis in mesh.axes)
    is_symmetric = data.is_conservative or not data.kappa_varies or len(set(data.kappa)) == 1
    return is_small and is_symmetric and not (is_twisted or data.is_homogeneous)

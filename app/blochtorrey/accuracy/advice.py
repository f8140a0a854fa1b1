"""Whether a mesh suits its problem: data that it misses, and levels that would serve better."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from blochtorrey.accuracy.ineffective import about_single_points, about_unreached_faces
from blochtorrey.accuracy.resolution.scales import shortfalls_in_scales
from blochtorrey.accuracy.resolution.unresolved import find_unresolved
from blochtorrey.discrete.equation import Equation
from blochtorrey.discrete.mesh import Mesh
from blochtorrey.discrete.timeline import Instants
from blochtorrey.errors import InputError
from blochtorrey.geometry.cells import Box
from blochtorrey.model.data_files import about_placements
from blochtorrey.model.examples import is_example
from blochtorrey.model.fields import Field
from blochtorrey.model.problem import Problem, data_of, placements_of
from blochtorrey.model.time_scales import relaxation_time
from blochtorrey.runtime.petsc import MPI, Comm, on_root, shared_errors
from blochtorrey.solver.march import SolvedWindow

GRADED_ADVICE = (
    "the solution is not smooth at t = 0, so its early levels are inaccurate; "
    'time_mesh = "graded" (-time_mesh graded) restores the order'
)
FITTED_ADVICE = (
    "the solution is not smooth at the faces, so its order in space is only beta/2; "
    'space_mesh = "fitted" (-space_mesh fitted) restores it at no cost'
)
_MOST_STIFFNESS = 1e12  # about the quickest mode's rate times the run's length
_LEVELS_NEEDED = 5
_LATE_SAMPLES = 24


def warnings(problem: Problem, equation: Equation) -> list[str]:
    """All that a grid misses of its problem. Collective."""
    return [
        *_about_data(problem, equation.grid.mesh, equation.comm),
        *about_unreached_faces(equation),
        *(each.text for each in shortfalls_in_scales(problem, equation)),
    ]


def unresolved_features(
    problem: Problem, axes: Sequence[np.ndarray], times: np.ndarray
) -> list[str]:
    """Warnings about the region and the data. `axes` include the faces, and `times` t = 0."""
    shortfalls = find_unresolved(problem, axes, times)
    return [*about_single_points(problem, axes, times), *(each.text for each in shortfalls)]


def _about_data(problem: Problem, mesh: Mesh, comm: Comm) -> list[str]:
    """About features of the data that fall between the mesh's levels or points. Collective."""
    points, times = [axis.nodes for axis in mesh.axes], mesh.timeline.main.levels.times
    if is_example(problem):  # their data are smooth
        return []
    unresolved = on_root(comm, lambda: unresolved_features(problem, points, times))
    ignored = "t2 was ignored: only signal relaxes the solution" if mesh.data.every("t2") else None
    return [
        *about_placements(placements_of(problem), problem.domain),
        *unresolved,
        *filter(None, [mesh.timeline.warning, ignored, _about_drift(problem, mesh)]),
    ]


def _about_drift(problem: Problem, mesh: Mesh) -> str | None:
    """Between closed walls nothing damps the round-off of the mean. Where the mass is solved for
    apart, only that of the inflow is left, which shows if its parts cancel."""
    data = data_of(problem)
    has_one_shape = len(set(data.kappa)) == 1 and not data.varying_in_time
    conserves = data.is_conservative or has_one_shape or not data.kappa_varies
    is_apart = conserves and not data.reactions
    if not data.boundary.is_closed or (is_apart and not data.has_inflow):
        return None
    slowest = (problem.t_final / relaxation_time(problem)) ** problem.alpha
    if slowest * (1 if is_apart else max(mesh.sizes.nx) ** max(data.beta)) < _MOST_STIFFNESS:
        return None
    return (
        "t_final is so long beside the time of diffusion that round-off may shift the mean of u "
        "between closed walls; use a shorter t_final"
    )


def from_levels(problem: Problem, equation: Equation, solved: SolvedWindow) -> list[str]:
    """What the first or the last levels show, if they are in `solved`. Collective."""
    count, texts = solved.history.levels.stop, []
    first = np.arange(min(_LEVELS_NEEDED, count))
    is_unset = problem.time_mesh is None and equation.timeline.is_uniform
    if (
        is_unset
        and first[-1] in solved.levels
        and _wants_graded_levels(problem, equation, np.nan_to_num(solved.at(first)))
    ):
        texts.append(GRADED_ADVICE)
    is_unset = problem.space_mesh is None and not is_example(problem)
    if (
        is_unset
        and solved.levels.stop == count
        and _has_boundary_layer(equation, solved.values[-1:])
    ):
        texts.append(FITTED_ADVICE)
    return texts


def _has_boundary_layer(equation: Equation, last: np.ndarray) -> bool:
    """Whether u leaves some face like a power below 1, and that makes the leading error."""
    grid, layout, end = equation.grid, equation.layout, equation.timeline.main.sampled[-1:]
    size = layout.largest(last)
    for number, axis in enumerate(grid.axes):
        beta, count = axis.beta, axis.size
        dirichlet = [side for side, face in enumerate(axis.faces) if face.has_value]
        for side in dirichlet if beta < 2 and count > 2 and not grid.geometry.has_wall else ():
            face = equation.data.boundary.values.get((number, side))
            with shared_errors(layout.comm):
                value = (
                    0.0 if face is None else face.evaluate(grid.patch(end, grid.face(number, side)))
                )
            rank = grid.on_axis(number, np.arange(count)[:: -1 if side else 1]).ravel()
            nearest, second = (
                layout.largest((last - value).compress(rank == i, number + 1)) for i in (0, 1)
            )
            error = (2 - beta) / 4 * beta / 2 * nearest
            if second < 2.1 * nearest and error > max(1 / count**2, 1e-7) * size:
                return True
    return False


def _wants_graded_levels(problem: Problem, equation: Equation, first: np.ndarray) -> bool:
    """Whether graded levels would do better, judged from the `first` uniform ones. Collective."""
    if problem.alpha == 1 or not _is_rough_at_start(problem, equation, first):
        return False
    sizes = equation.grid.mesh.sizes
    graded = Mesh(dataclasses.replace(problem, time_mesh="graded"), sizes).timeline.main.levels
    return all(_follows_data(layer, graded) for layer in equation.layers)


def _follows_data(equation: Equation, graded: Instants) -> bool:
    data = equation.data
    fields: list[tuple[Field, Box | None]]
    fields = [
        (field, None)
        for field in (data.source, *data.kappa, *data.coefficients.values())
        if field is not None
    ]
    fields += [(field, equation.grid.face(*place)) for place, field in data.boundary.on_faces]
    varying = [(field, box) for field, box in fields if field.varies_in_time]
    return all(_is_followed(equation, field, box, graded) for field, box in varying)


def _is_rough_at_start(problem: Problem, equation: Equation, first: np.ndarray) -> bool:
    """For α < 1 a solution is smooth at t = 0 only if the equation's right side vanishes there."""
    layout = equation.layout
    size = layout.norm(first)
    if len(first) == _LEVELS_NEEDED:
        kink, next_kink = (layout.norm(level) for level in np.diff(first, 3, axis=0))
        if kink > 3 * next_kink and kink > 0.01 * size:
            return True
    try:
        terms = _terms_at_start(equation, equation.initial())
    except InputError:  # the data themselves are singular at t = 0
        return True
    imbalance = layout.norm(sum(terms, np.zeros_like(terms[0])))
    change = imbalance / equation.scale * problem.t_final**problem.alpha
    return imbalance > 0.25 * sum(layout.norm(term) for term in terms) and change > 1e-4 * size


def _terms_at_start(equation: Equation, initial: np.ndarray) -> list[np.ndarray]:
    now, level = equation.timeline.main.levels[:1], slice(0, 1)
    term = equation.space(now)
    diffusion, source = np.zeros((2, *initial.shape))
    term.add_product(level, -initial, diffusion)
    equation.add_inflow(now, term.diffusion, diffusion)
    with shared_errors(equation.comm):
        equation.add_source(now, source)
    if not equation.data.reactions:
        return [diffusion, source]
    return [diffusion, source, np.array(equation.reaction(now).values(level, initial))]


def _is_followed(equation: Equation, field: Field, box: Box | None, graded: Instants) -> bool:
    """Whether the long late steps of `graded` levels would follow the data: whether, at uniform
    levels in between, these lie close to the parabolas that the L2 formula takes."""
    grid, layout, uniform = equation.grid, equation.layout, equation.timeline.main.levels
    nt, t = len(uniform) - 1, graded.times
    # Large grids get few samples, as each costs a pass over a level.
    count = min(nt, max(_LATE_SAMPLES, 2**18 // int(np.prod(layout.points))))
    numbers = np.unique(np.linspace(max(nt / 16, 1), nt, count).round().astype(int))
    miss = size = 0.0

    def at(times: np.ndarray) -> np.ndarray:
        patch = grid.patch(Instants(times, np.interp(times, uniform.times, uniform.positions)), box)
        values = np.broadcast_to(field.evaluate(patch), patch.shape)
        return np.where(grid.geometry.contains(patch.box), values, 0)

    try:
        with shared_errors(layout.comm), np.errstate(all="ignore"):
            for chunk in layout.level_chunks(len(numbers)):
                wanted = uniform.times[numbers[chunk]]
                nodes = t[
                    np.clip(np.searchsorted(t, wanted), min(3, nt), nt) - np.arange(3)[:, None]
                ]
                values, parabola = at(wanted), 0.0
                for node, one, other in (np.roll(nodes, i, axis=0) for i in range(3)):
                    weight = (wanted - one) * (wanted - other) / (node - one) / (node - other)
                    parabola = parabola + layout.per_level(weight) * at(node)
                miss = max(miss, np.abs(values - parabola).max(initial=0))
                size = max(size, np.abs(values).max(initial=0))
    except InputError:
        return False
    miss, size = layout.reduce([miss, size], MPI.MAX)
    return bool(miss <= 2e-3 * size)

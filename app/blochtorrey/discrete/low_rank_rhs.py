"""The right-hand side of all of a stage's levels, as products of profiles in time and fields.

Profiles are indexed [level, term] and fields [term, point]. K must be constant in time.
"""

from collections.abc import Iterable

import numpy as np

from blochtorrey.discrete.equation import Equation
from blochtorrey.discrete.low_rank import separated
from blochtorrey.discrete.space import SpaceOperator
from blochtorrey.discrete.timeline import Steps
from blochtorrey.model.fields import Field
from blochtorrey.numerics.expansion import Expansion
from blochtorrey.numerics.history import History
from blochtorrey.runtime.petsc import logged

_LEAST_UNKNOWNS, _LEAST_LEVELS = 200_000, 16  # below which sampling every level is as quick


def known_products(
    steps: Steps, history: History, is_offset: bool
) -> tuple[np.ndarray, np.ndarray]:
    """What the known levels give to the time term, for the unknown u − u⁰ if it `is_offset`."""
    known = np.arange(steps.weights.degree)
    profiles = -steps.weights.block(np.array(steps.unknown), known)
    fields = np.array([history.level(number) for number in known])
    return (profiles[:, 1:], fields[1:] - fields[0]) if is_offset else (profiles, fields)


def outflow(space: SpaceOperator, level: np.ndarray) -> np.ndarray:
    """K times one `level`. Collective."""
    product = np.zeros(level.shape)
    space.add_product(slice(0, 1), level, product)
    return product


def profiles_of(
    equation: Equation, steps: Steps, fields: Iterable[Field | None]
) -> np.ndarray | None:
    """Profiles that span all the `fields`' dependence on time, if their structure shows it."""
    grid, times = equation.grid, steps.sampled.times[steps.unknown.start :]
    spans = [np.ones((len(times), 0))]
    for field in filter(None, fields):
        if (span := field.time_profiles(times, grid.nodes, grid.mesh.sizes.nt)) is None:
            return None
        spans.append(span)
    return np.hstack(spans)


def forcing(equation: Equation, steps: Steps, levels: np.ndarray) -> np.ndarray:
    """The source and the faces' inflow at some unknown `levels`, counted from 0. Collective."""
    instants = steps.sampled[steps.unknown.start + levels]
    out = np.zeros((len(levels), *equation.layout.shape))
    equation.add_forcing(instants, equation.space(instants), out)
    return equation.layout.by_level(out)


def low_rank_right_hand_side(
    equation: Equation, steps: Steps, history: History, is_offset: bool
) -> Expansion | None:
    """`Equation.right_hand_side` for all of the levels, as a few products of profiles and fields.

    It is None unless the data separate, and the problem is large enough to gain by it.
    """
    data, count = equation.data, len(steps.unknown)
    is_large = count >= _LEAST_LEVELS and count * np.prod(equation.layout.points) >= _LEAST_UNKNOWNS
    if not is_large or equation.space_varies_in_time:
        return None
    spans = profiles_of(equation, steps, (data.source, *data.boundary.fields))
    if spans is None or spans.shape[1] > count / 4:
        return None
    with logged("BTRightHandSide"):
        parts = [known_products(steps, history, is_offset)]
        if spans.size:
            parts.append(separated(spans, lambda levels: forcing(equation, steps, levels)))
    profiles, fields = np.hstack([p for p, _ in parts]), np.vstack([f for _, f in parts])
    return Expansion(profiles, fields.reshape(len(fields), *equation.layout.shape))

"""What is asked of a signal, and the interface of the two routes that can solve it."""

import math
import typing
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from blochtorrey.accuracy.refinement import Quantity
from blochtorrey.model.problem import Problem
from blochtorrey.model.sizes import Sizes
from blochtorrey.mri.acquisition.protocol import Protocol
from blochtorrey.mri.acquisition.waveform import Waveform
from blochtorrey.runtime.clock import Clock
from blochtorrey.runtime.options import Options
from blochtorrey.runtime.petsc import Comm
from blochtorrey.solver.outcome import Outcome

Choice = TypeVar("Choice")

FAINT = 0.01  # of the unweighted signal: the error of a weaker one is relative to this
# Points times levels of one measurement, unasked and for a tolerance that was given.
_MOST_UNASKED, _MOST_ASKED = 4e7, 2e10
_SAMPLES = 1025  # of q


@dataclass
class Held:
    """The discrete choices of a solve, which later ones repeat so that their signals are smooth in
    the problem's numbers. The first solve makes them, for the `tolerance`."""

    tolerance: float
    needs_levels: bool = False  # even at α = 1, since α may change
    choices: dict[Hashable, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Job:
    """The rows of `protocol` in a `problem` that ends at the latest echo.

    `nx` and `nt` are None unless they are given, and `tolerance` is None if both are and none was.
    """

    problem: Problem
    protocol: Protocol
    nx: tuple[int, ...] | None
    nt: int | None
    tolerance: float | None
    basis_rtol: float | None
    estimates: bool
    keeps_maps: bool
    comm: Comm
    options: Options
    clock: Clock
    held: Held | None = None

    def once(self, key: Hashable, choose: Callable[[], Choice]) -> Choice:
        """The choice that is held under `key`, or else a new one."""
        if self.held is None:
            return choose()
        if key not in self.held.choices:
            self.held.choices[key] = choose()
        return self.held.choices[key]

    @cached_property
    def reversed(self) -> list[Waveform]:
        """The protocol's waveforms, reversed in time."""
        return [waveform.reversed() for waveform in self.protocol.waveforms]

    @cached_property
    def largest_q(self) -> np.ndarray:
        """The largest |q| along each of the problem's axes, as it is or less that at the echo."""
        largest = np.zeros(3)
        for waveform, _, amplitudes in self.protocol.by_waveform():
            q = waveform.integral(
                np.append(np.linspace(0, waveform.echo, _SAMPLES), waveform.times)
            )
            reach = np.abs([q, q - q[-1]]).max(axis=(0, 1))
            largest = np.maximum(largest, (reach @ np.abs(amplitudes)).max(axis=0))
        return np.where(largest > 1e-11 * largest.max(), largest, 0.0)[: len(self.problem.domain)]

    def with_unweighted(self, rows: np.ndarray) -> np.ndarray:
        """Some `rows`, and then their waveforms, as rows of `Protocol.with_unweighted`."""
        which = self.protocol.which[rows]
        firsts = np.sort(np.unique(which, return_index=True)[1])
        return np.append(rows, len(self.protocol) + which[firsts])

    def scales(self, rows: np.ndarray, values: np.ndarray) -> np.ndarray:
        """What the errors of the `values` of some `rows` are relative to, as a column."""
        whole = np.abs(values[:, :1])
        floors = FAINT * np.vstack([self.unweighted(rows, values), whole[len(rows) :]])
        return np.maximum(whole, np.maximum(floors, 1e-300))

    def unweighted(self, rows: np.ndarray, values: np.ndarray) -> np.ndarray:
        """The signal that each of some `rows` has without its gradient, as a column."""
        return np.abs(values[len(rows) + self.protocol.rows(rows).which, :1])

    def out_of_reach(self, sizes: Sizes) -> str:
        most = _MOST_ASKED if self.problem.tolerance else _MOST_UNASKED
        return f"the next grid, {sizes}, would take long" * (math.prod(sizes.nx) * sizes.nt > most)


@dataclass(frozen=True)
class Found:
    """The signals of some rows, and then those of their waveforms without a gradient.

    Attributes:
        values: [row, part], the whole signal and then each compartment's share.
        corrections: What extrapolation in space has added to those.
        maps: [row, x, y, z], if they are kept.
        solves: How many distinct measurements it took.
        of_steps: The largest error of any steps that the route has chosen itself so far.
    """

    values: np.ndarray
    corrections: np.ndarray
    maps: np.ndarray | None
    solves: int
    of_steps: float = 0.0


class Route(Quantity[None], typing.Protocol):
    """A way to solve a job's rows, some at a time. Every method is collective."""

    probes: int  # the rows that it can afford on every grid of a search
    rows_at_once: int  # of the others
    refines_time: bool  # whether a search chooses nt, which the route otherwise does itself

    def begin(self, rows: np.ndarray) -> Sizes:
        """Turns to those `rows`, and returns the sizes at which a search begins."""

    def found(self, sizes: Sizes) -> Found:
        """The present rows at those `sizes`, extrapolated."""

    def report(self, sizes: Sizes) -> tuple[list[Outcome], tuple[str, str], dict[str, object]]:
        """All the KSP's outcomes, its own name and its preconditioner's, and further fields."""

"""The reaction term on one window of levels, multiplied by the equation's scale."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from blochtorrey.checks import AXIS_NAMES
from blochtorrey.discrete.grid import Grid
from blochtorrey.discrete.timeline import Instants
from blochtorrey.errors import InputError
from blochtorrey.model.fields import Field
from blochtorrey.model.patch import Patch
from blochtorrey.numerics.root_following import ReactionAt, ReactionValues
from blochtorrey.parallel.layout import Layout
from blochtorrey.runtime.petsc import logged, shared_errors

_MOST_PATCHES = 16


class Reaction:
    """r(u) and ∂r/∂u at each point of a `layout`, at some `instants`.

    Arrays of u are indexed [t, x, y, z], and hold the levels `chunk` of those instants. An error in
    a user's function gives NaN, and waits for `raise_errors`.
    """

    def __init__(self, layout: Layout, instants: Instants, varies_in_time: bool) -> None:
        self._layout, self.instants, self.varies_in_time = layout, instants, varies_in_time

    def values(self, chunk: slice, u: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def slopes(self, chunk: slice, u: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def sampler(self, chunk: slice, among: np.ndarray) -> ReactionAt:
        """The reaction as a function of single points, which are numbered as in `among`.

        That holds indices into the flattened `chunk`.
        """
        raise NotImplementedError

    def raise_errors(self) -> None:
        """Collective: raises what a user's function has raised on any rank."""
        raise NotImplementedError

    def forget_errors(self) -> None:
        """Drops the errors met at values of u that were only tried."""
        raise NotImplementedError

    def check_data(self, level: np.ndarray) -> None:
        """Collective: at a known `level` of u, a value that isn't finite is the formula's fault."""
        raise NotImplementedError

    def sample(self, chunk: slice, u: np.ndarray) -> ReactionValues:
        return ReactionValues(u, self.values(chunk, u), self.slopes(chunk, u))

    def at_zero(self, chunk: slice) -> ReactionValues:
        levels = chunk if self.varies_in_time else slice(0, 1)
        zero = self.sample(levels, np.zeros(self._shape(levels)))
        return ReactionValues(*(np.broadcast_to(part, self._shape(chunk)) for part in zero))

    def before_and_after(
        self, chunk: slice, u: np.ndarray
    ) -> tuple[ReactionValues, ReactionValues]:
        """`u` has one level more than `chunk`, in front. Both samples are at the chunk's times."""
        return self.sample(chunk, u[:-1]), self.sample(chunk, u[1:])

    def is_linear(self, level: np.ndarray) -> bool:
        """Collective: whether the slope is the same at a `level` of u and well to either side."""
        size = self._layout.largest(level) or 1.0

        def is_same(chunk: slice) -> bool:
            u = np.broadcast_to(level, self._shape(chunk))
            here, others = self.slopes(chunk, u), (u + move * size for move in (-2.3, 3.7))
            return all(np.allclose(here, self.slopes(chunk, v), rtol=1e-7, atol=0) for v in others)

        same = all(map(is_same, self._distinct_chunks()))
        self.forget_errors()
        return not self._layout.anywhere(not same)

    def _shape(self, chunk: slice) -> tuple[int, ...]:
        return (len(self.instants.times[chunk]), *self._layout.shape)

    def _distinct_chunks(self) -> Iterator[slice]:
        """One level stands for all if the reaction doesn't depend on t."""
        return self._layout.level_chunks(len(self.instants) if self.varies_in_time else 1)


class FieldReaction(Reaction):
    """The reaction `field` in the cells of a `grid`."""

    def __init__(self, grid: Grid, field: Field, instants: Instants) -> None:
        super().__init__(grid.layout, instants, field.varies_in_time)
        self._grid, self._field, self._scale = grid, field, grid.mesh.scale
        self._active = grid.geometry.active if grid.geometry.has_wall else None
        self._error: InputError | None = None
        self._patches: dict[tuple[int, int], Patch] = {}

    def values(self, chunk: slice, u: np.ndarray) -> np.ndarray:
        return self._guarded(self._field.evaluate, self._patch(chunk), u)

    def slopes(self, chunk: slice, u: np.ndarray) -> np.ndarray:
        return self._guarded(self._field.slope, self._patch(chunk), u)

    def before_and_after(
        self, chunk: slice, u: np.ndarray
    ) -> tuple[ReactionValues, ReactionValues]:
        if self.varies_in_time:
            return super().before_and_after(chunk, u)
        t = self.instants[np.zeros(len(u), dtype=int)]
        patch, functions = self._new_patch(t), (self._field.evaluate, self._field.slope)
        both = ReactionValues(u, *(self._guarded(function, patch, u) for function in functions))
        return both.at(slice(-1)), both.at(slice(1, None))

    def sampler(self, chunk: slice, among: np.ndarray) -> ReactionAt:
        whole = self._patch(chunk)
        index = np.unravel_index(among, whole.shape)
        places = {k: np.broadcast_to(at, whole.shape)[index] for k, at in whole.coordinates.items()}
        levels = (chunk.start or 0) + index[0]
        active = np.ones(len(among), bool) if self._active is None else self._active[index[1:]]

        def sample(points: np.ndarray, u: np.ndarray) -> ReactionValues:
            patch = self._patch_at(levels[points], {k: at[points] for k, at in places.items()})
            return ReactionValues(u, *self._at_points(patch, u, active[points]))

        return sample

    def raise_errors(self) -> None:
        with shared_errors(self._layout.comm):
            if self._error is not None:
                raise self._error

    def forget_errors(self) -> None:
        self._error = None

    def check_data(self, level: np.ndarray) -> None:
        with shared_errors(self._layout.comm):
            for chunk in self._distinct_chunks():
                patch = self._patch(chunk)
                values = self._field.evaluate(patch, np.broadcast_to(level, patch.shape).copy())
                is_good = np.isfinite(values) | (False if self._active is None else ~self._active)
                self._field.require(is_good, values, patch, "finite")

    def _patch_at(self, levels: np.ndarray, places: Mapping[str, np.ndarray]) -> Patch:
        return self._grid.patch_at(self.instants[levels], places)

    def _at_points(self, patch: Patch, u: np.ndarray, active: np.ndarray) -> list[np.ndarray]:
        """The values and the slopes on a `patch` of scattered points."""
        u, active = u.reshape(patch.shape), np.broadcast_to(active, len(u)).reshape(patch.shape)
        functions = self._field.evaluate, self._field.slope
        return [self._guarded(function, patch, u, active).ravel() for function in functions]

    def _patch(self, chunk: slice) -> Patch:
        if self._field.formula is None:  # the user's function may write to its coordinates
            return self._new_patch(self.instants[chunk])
        start, stop, _ = chunk.indices(len(self.instants))
        if (start, stop) not in self._patches:
            if len(self._patches) == _MOST_PATCHES:
                self._patches.clear()
            self._patches[start, stop] = self._new_patch(self.instants[chunk])
        return self._patches[start, stop]

    def _new_patch(self, instants: Instants) -> Patch:
        patch, cells = self._grid.patch(instants), self._grid.geometry
        if not cells.has_wall:
            return patch
        places = {
            name: at[None].copy() for name, at in zip(AXIS_NAMES, cells.data_places, strict=False)
        }
        return replace(patch, coordinates={**patch.coordinates, **places})

    def _guarded(
        self,
        function: Callable[[Patch, np.ndarray], np.ndarray],
        patch: Patch,
        u: np.ndarray,
        active: np.ndarray | None = None,
    ) -> np.ndarray:
        """An exception on one rank would hang the others, so it waits as NaN for `raise_errors`."""
        active = self._active if active is None else active
        try:
            with logged("BTReaction"), np.errstate(all="ignore"):
                # The user's function gets a copy, since it may write to its argument.
                argument = u.copy() if self._field.formula is None else u
                values = self._scale * function(patch, argument)
                values = values if active is None else np.where(active, values, 0.0)
                return np.broadcast_to(values, u.shape)
        except Exception as error:
            is_ours = isinstance(error, InputError)
            self._error = error if is_ours else InputError(f"reaction: {error}")  # type: ignore
            return np.full(u.shape, np.nan)


class ReactionSum(Reaction):
    """The sum of some `terms`, each of which acts on its own slice of the points along x."""

    def __init__(
        self, layout: Layout, instants: Instants, terms: Sequence[tuple[Reaction, slice]]
    ) -> None:
        super().__init__(layout, instants, any(term.varies_in_time for term, _ in terms))
        self._terms = terms

    def values(self, chunk: slice, u: np.ndarray) -> np.ndarray:
        total = np.zeros(u.shape)
        for term, own in self._terms:
            total[:, own] += term.values(chunk, u[:, own])
        return total

    def slopes(self, chunk: slice, u: np.ndarray) -> np.ndarray:
        total = np.zeros(u.shape)
        for term, own in self._terms:
            total[:, own] += term.slopes(chunk, u[:, own])
        return total

    def sampler(self, chunk: slice, among: np.ndarray) -> ReactionAt:
        shape, samplers = self._shape(chunk), []
        t, x, *others = np.unravel_index(among, shape)
        for term, own in self._terms:
            first, _, step = own.indices(shape[1])
            index = np.ravel_multi_index((t, x // step, *others), term._shape(chunk))
            samplers.append((term.sampler(chunk, index), x % step == first))

        def sample(points: np.ndarray, u: np.ndarray) -> ReactionValues:
            found = np.zeros((2, len(u)))
            for sampler, is_own in samplers:
                found[:, is_own[points]] += sampler(points[is_own[points]], u[is_own[points]])[1:]
            return ReactionValues(u, *found)

        return sample

    def raise_errors(self) -> None:
        for term, _ in self._terms:
            term.raise_errors()

    def forget_errors(self) -> None:
        for term, _ in self._terms:
            term.forget_errors()

    def check_data(self, level: np.ndarray) -> None:
        for term, own in self._terms:
            term.check_data(level[:, own])

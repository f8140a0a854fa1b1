"""`Field`: one interface for sampling data given as a number, a formula, a callable or an array."""

import copy
import functools
import re
import reprlib
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from blochtorrey.checks import AXIS_NAMES, is_number, number_in
from blochtorrey.errors import InputError
from blochtorrey.expression.affine import NotAffine, affine_parts, traced_parts
from blochtorrey.expression.derivative import derivative
from blochtorrey.expression.formula import Formula, evaluator
from blochtorrey.expression.notation import respelled
from blochtorrey.expression.separability import profiles_in_time
from blochtorrey.expression.tree import Node
from blochtorrey.model.arrays.kinds import PinnedArray, values_of
from blochtorrey.model.arrays.places import require_axes
from blochtorrey.model.arrays.sampling import sample_array
from blochtorrey.model.callables import bind
from blochtorrey.model.patch import Patch

Averages = Mapping[Node | None, np.ndarray]  # of a formula's factors; None stands for a callable


class Separable:
    """A base for objects whose methods serve as data of low rank in time, Σ p_k(t) f_k(x)."""

    def time_profiles(self, t: np.ndarray) -> np.ndarray:
        """The p_k at the times `t`, as columns."""
        raise NotImplementedError


class Field:
    """The `data` given for `key`, as a function of `variables`.

    A formula may also use the named `scalars`, and the sizes nx and nt. `dirichlet_faces` counts
    each axis's Dirichlet faces, which decides where nx puts the grid's points.
    """

    def __init__(
        self,
        key: str,
        data: Any,
        variables: Sequence[str],
        scalars: Mapping[str, float],
        dirichlet_faces: Sequence[int] = (2, 2, 2),
    ) -> None:
        self.key, self.given, self._dirichlet_faces = key, data, dirichlet_faces
        self.constant: float | None = None
        self.formula: Formula | None = None
        self.scalars = {name: np.float64(value) for name, value in scalars.items()}
        self.array: np.ndarray | PinnedArray | None = None
        self._function: Callable[[Mapping[str, Any]], Any]
        used: frozenset[str] = frozenset()
        if is_number(data):
            self.constant = number_in(key, data)
        elif isinstance(data, str):
            self.formula = Formula(key, data, [*variables, *scalars, "nx", "nt"])
            self._function, used = self.formula, self.formula.tree.names
            if used.isdisjoint([*variables, "nx", "nt"]):
                with np.errstate(all="ignore"):
                    self.constant = number_in(key, float(self.formula(self.scalars)))
        elif callable(data):
            self._function, used = bind(key, data, variables)
        else:
            self.array = data if isinstance(data, PinnedArray) else _real_array(key, data)
            dimension = len(set(variables) - {"t", "u"})
            require_axes(key, self.array, dimension, may_vary="t" in variables)
            if values_of(self.array).ndim > dimension:
                used = frozenset("t")
        self.is_function = self.constant is None and self.array is None
        self.variables = used.intersection(variables)
        self.varies_in_time = "t" in self.variables
        self._uses_nx = "nx" in used

    def fixed(self, name: str, place: float) -> "Field":
        """This field with the coordinate `name` held at `place`, as on a face."""
        other = copy.copy(self)
        other.variables = self.variables - {name}
        if name in self.variables and self.formula is None:
            other._function = lambda values: self._function({**values, name: np.array(place)})
        elif name in self.variables and self.formula is not None:
            text = re.sub(rf"\b{name}\b", f"({float(place)!r})", respelled(self.formula.text))
            other.formula = Formula(self.key, text, self.formula.names, self.formula.part)
            other._function = other.formula
        return other

    @functools.cached_property
    def is_affine(self) -> bool:
        """Whether it is a formula a(x) u + b(x, t)."""
        try:
            return self.formula is not None and "t" not in affine_parts(self.formula.tree)[1].names
        except NotAffine:
            return False

    @property
    def definition(self) -> Any:
        """What two functions share if they are the same, though as parts of different formulas."""
        if self.formula is None or self.constant is not None:
            return self.given
        return [(node.operation, node.number, node.name) for node in self.formula.tree.walk()]

    def affine_parts(self) -> "tuple[Field, Field] | None":
        """Fields b and a such that this one is b + a u, or None if it can't be shown to be."""
        try:
            return self._part(0, self.key), self._part(1, f"slope of {self.key}")
        except NotAffine:
            return None

    def _part(self, index: int, key: str) -> "Field":
        other = copy.copy(self)
        if self.formula is None:
            names = sorted(self.variables - {"u"})

            def function(values: Mapping[str, Any]) -> Any:
                known = {
                    **dict.fromkeys(names, np.full(1, 0.5)),
                    **values,
                }  # if this part has fewer
                return traced_parts(lambda u: self._function({**known, "u": u}))[index]

            # Each variable gets an axis of its own, so the result's shape shows which it uses.
            with np.errstate(all="ignore"):
                trial = function(dict(zip(names, np.ix_(*[[0.4, 0.6]] * len(names)), strict=True)))
            lengths = np.broadcast_shapes(np.shape(trial), (1,) * len(names))
            other._function = function
            used = frozenset(name for name, n in zip(names, lengths, strict=False) if n > 1)
        else:
            text, known = self.formula.text, self.formula.names
            other.formula = Formula(key, text, known, lambda tree: affine_parts(tree)[index])
            other._function, used = other.formula, other.formula.tree.names
        other.key, other.variables = key, self.variables & used
        other.varies_in_time = "t" in other.variables
        if not other.variables and used.isdisjoint(("nx", "nt")):
            with np.errstate(all="ignore"):
                value = trial if self.formula is None else other._function(self.scalars)
            other.constant, other.is_function = number_in(key, float(np.ravel(value)[0])), False
            other.given = other.constant if index else self.given
        return other

    def reciprocal(self) -> "Field":
        """The field 1/f. This one must be a formula or a callable."""
        other = copy.copy(self)
        if self.formula is None:
            other._function = lambda values: 1 / np.asarray(self._function(values))
        else:
            names = self.formula.names
            other._function = other.formula = Formula(
                self.key, f"1/({respelled(self.given)})", names
            )
        return other

    def sample(
        self, patch: Patch, u: np.ndarray | None = None, averages: Averages | None = None
    ) -> np.ndarray:
        """The values, in a shape that broadcasts to `patch`. A NaN or ∞ is an InputError."""
        values = self.with_averages(patch, averages) if averages else self.evaluate(patch, u)
        with np.errstate(all="ignore"):
            suspect = not np.isfinite(values.sum())
        if suspect:
            self.require(np.isfinite(values), values, patch, "finite")
        return values

    def require(self, good: np.ndarray, values: np.ndarray, patch: Patch, quality: str) -> None:
        """Raises an InputError that names the first point where `good` is false."""
        bad = np.broadcast_to(~good, patch.shape)
        if not bad.any():
            return
        first = np.unravel_index(bad.argmax(), patch.shape)

        def there(array: np.ndarray) -> float:
            return float(np.broadcast_to(array, patch.shape)[first])

        place = ", ".join(f"{name} = {there(at):g}" for name, at in patch.coordinates.items())
        raise InputError(f"{self.key} is {there(values):g} at {place}; it must be {quality}")

    def evaluate(self, patch: Patch, u: np.ndarray | None = None) -> np.ndarray:
        """As `sample`, without cell averages and without the check that the values are finite."""
        if self.constant is not None:
            return np.array(self.constant)
        if self.array is not None:
            nx = interval_counts(patch.axes, self._dirichlet_faces)
            is_cell_centred = [count == 0 for count in self._dirichlet_faces[: len(nx)]]
            t_final = float(self.scalars["t_final"])
            return sample_array(self.key, self.array, patch, t_final, nx, is_cell_centred)
        if 0 in patch.shape:
            return np.zeros(patch.shape)
        if self.formula is not None and self.formula.has_masses:
            return self.with_averages(patch, {})
        return self.call({**self._arguments(patch), "u": u}, patch.shape)

    def with_averages(self, patch: Patch, averages: Averages) -> np.ndarray:
        """As `evaluate`, with cell `averages` in place of some factors' values at the points."""
        if self.formula is None:
            return np.asarray(_averaged_or(averages[None], lambda: self.evaluate(patch)))
        with np.errstate(all="ignore"):
            return _sum_of_products(self.formula, patch, self._arguments(patch), averages)

    def time_profiles(
        self, times: np.ndarray, axes: Sequence[np.ndarray], nt: int
    ) -> np.ndarray | None:
        """Columns p_k(`times`) such that the field is Σ p_k(t) f_k(x); None if none are known.

        A formula's structure may show them, and a method's object may offer them.
        """
        if not self.varies_in_time:
            return np.ones((len(times), 1))
        if self.formula is not None:
            return profiles_in_time(self.formula.tree, times, self.constants_on(axes, nt))
        owner = getattr(self.given, "__self__", None)
        return owner.time_profiles(times) if isinstance(owner, Separable) else None

    def call(self, arguments: Mapping[str, Any], shape: tuple[int, ...]) -> np.ndarray:
        """The formula's or callable's values, for `arguments` that broadcast to `shape`."""
        try:
            with np.errstate(all="ignore"):
                values = np.asarray(self._function(arguments))
        except Exception as error:
            raise InputError(f"{self.key} raised {type(error).__name__}: {error}") from error
        if values.dtype.kind not in "biuf":
            raise InputError(f"{self.key} must give real numbers, not {values.dtype} values")
        sizes = zip(values.shape[::-1], shape[::-1], strict=False)
        if values.ndim > len(shape) or any(given not in (1, n) for given, n in sizes):
            raise InputError(
                f"{self.key} gave an array of shape {values.shape} "
                f"for arguments that broadcast to {shape}"
            )
        return values.astype(float, copy=False)

    def slope(self, patch: Patch, u: np.ndarray) -> np.ndarray:
        """The derivative with respect to u."""
        if not self.is_function or not u.size:
            return np.zeros(u.shape)
        arguments = self._arguments(patch)
        return derivative(lambda v: self._function({**arguments, "u": v}), u)

    def constants_on(self, axes: Sequence[np.ndarray], nt: int) -> dict[str, Any]:
        """The values of the names that are constant on a grid: scalars, nx, nt, x_min etc."""
        sizes = set(interval_counts(axes, self._dirichlet_faces)) if self._uses_nx else {0}
        if self._uses_nx and len(sizes) > 1:
            raise InputError(f"the formula for {self.key} uses nx, which differs between axes")
        grid = {"nx": np.float64(sizes.pop()), "nt": np.float64(nt)}
        starts = {f"{name}_min": axis[0] for name, axis in zip(AXIS_NAMES, axes, strict=False)}
        return {**self.scalars, **grid, **starts}

    def _arguments(self, patch: Patch) -> dict[str, Any]:
        return {**self.constants_on(patch.axes, patch.nt), **patch.coordinates}


def interval_counts(axes: Sequence[np.ndarray], dirichlet_faces: Sequence[int]) -> list[int]:
    """The nx that gave the `axes` their points, which include both faces.

    Between two Dirichlet faces nx counts the intervals, and otherwise the points between the faces.
    """
    pairs = zip(axes, dirichlet_faces, strict=False)
    return [len(points) - (1 if count == 2 else 2) for points, count in pairs]


def _sum_of_products(
    formula: Formula, patch: Patch, values: Mapping[str, Any], averages: Averages
) -> np.ndarray:
    """Evaluates a formula product by product, with cell `averages` for the factors that have them.

    Each delta's mass is distributed over the points around it.
    """
    total = np.zeros(())
    for product in formula.products:
        term = np.ones(())
        for factor in sorted(product.factors, key=lambda node: len(node.names)):
            at_points = functools.partial(evaluator(factor), values)
            term = term * _averaged_or(averages.get(factor), at_points)
        for name, position in product.masses.items():
            axis, shape = AXIS_NAMES.index(name), np.shape(values[name])
            places = np.ravel(evaluator(position)(values))
            density = patch.hats[axis].at(places, patch.box[axis]).reshape(-1, *shape[1:])
            term = np.where(density == 0, 0.0, term * density)
        total = total + term
    return total


def _averaged_or(average: np.ndarray | None, at_points: Callable[[], Any]) -> Any:
    """The cell `average` where there is a finite one, and the point values elsewhere."""
    if average is None:
        return at_points()
    is_finite = np.isfinite(average)
    return average if is_finite.all() else np.where(is_finite, average, at_points())


def _real_array(key: str, data: Any) -> np.ndarray:
    try:
        array = np.asanyarray(data)
    except ValueError:
        array = np.array(None)
    if array.dtype.kind not in "biuf" or array.ndim == 0:
        shown = f"an array of {array.dtype}" if array.ndim else reprlib.repr(data)
        raise InputError(f"{key} must be a number, formula, callable or real array, not {shown}")
    return array

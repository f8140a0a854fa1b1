"""A few functions of space, and an operator projected onto them."""

from collections.abc import Callable

import numpy as np

from blochtorrey.numerics.chunks import CHUNK_ELEMENTS, spans
from blochtorrey.parallel.layout import Layout

_NEGLIGIBLE = 1e-14  # of a field, whose rest is then dropped
_SLIGHT = 1e-9  # of one among several fields, whose rest is then dropped
_DEPENDENT = 1e-12  # a new function this close to the others adds nothing


class Span:
    """Fields that are orthonormal under `weights`, and in which others have coordinates.

    The weights add up to 1, so the norm of coordinates is a root mean square. Points without a
    weight are not stored. Every method but `fields` is collective.
    """

    def __init__(self, layout: Layout, weights: np.ndarray) -> None:
        weights = np.broadcast_to(weights, (1, *layout.shape)).ravel()
        self._layout, self.size = layout, 0
        self._points = slice(None) if weights.all() else np.flatnonzero(weights)
        self._roots = np.sqrt(weights[self._points] / (layout.reduce(weights.sum()) or 1.0))
        self._rows = np.empty((32, len(self._roots)))  # times those roots

    def add(self, field: np.ndarray) -> np.ndarray:
        """The coordinates of `field`, once the span has grown to hold it."""
        layout, rows = self._layout, self._rows[: self.size]
        rest, coordinates = self._roots * field.ravel()[self._points], np.zeros(self.size)
        whole = left = layout.norm(rest)
        for _ in range(2):  # once is not enough against round-off, unless little is taken out
            shares, before = layout.reduce(rows @ rest), left
            rest -= shares @ rows
            coordinates, left = coordinates + shares, layout.norm(rest)
            if left > 0.7 * before:
                break
        if not left > _NEGLIGIBLE * whole:
            return coordinates
        self._append(rest[None] / left)
        return np.append(coordinates, left)

    def extend(self, fields: np.ndarray) -> np.ndarray:
        """Grows to hold some `fields`, but for slight remainders, and returns the new fields."""
        self._append(rows := self._remainders(fields))
        return self._on_grid(rows)

    def remainders(self, fields: np.ndarray) -> np.ndarray:
        """The orthonormal fields that `extend` would add."""
        return self._on_grid(self._remainders(fields))

    def coordinates(self, fields: np.ndarray) -> np.ndarray:
        """Those of the projections of some `fields`, as rows."""
        return self._layout.reduce(self._weighted(fields) @ self._rows[: self.size].T)

    def _remainders(self, fields: np.ndarray) -> np.ndarray:
        layout, rows, rest = self._layout, self._rows[: self.size], self._weighted(fields)
        sizes = np.sqrt(layout.reduce(np.einsum("ij,ij->i", rest, rest)))
        rest = rest[sizes > 0] / sizes[sizes > 0, None]
        for least in (_SLIGHT, 0.5):  # the second pass takes out the first one's round-off
            rest -= layout.reduce(rest @ rows.T) @ rows
            squares, mixes = layout.comm.bcast(np.linalg.eigh(layout.reduce(rest @ rest.T)))
            is_kept = squares > max(least**2, _NEGLIGIBLE * squares.max(initial=0))
            rest = (mixes[:, is_kept] / np.sqrt(squares[is_kept])).T @ rest
        return rest

    def _weighted(self, fields: np.ndarray) -> np.ndarray:
        flat = self._layout.by_level(fields)
        return self._roots * (
            flat if isinstance(self._points, slice) else flat.take(self._points, 1)
        )

    def _on_grid(self, rows: np.ndarray) -> np.ndarray:
        values = np.zeros((len(rows), self._layout.size))
        values[:, self._points] = rows / self._roots
        return values.reshape(len(values), *self._layout.shape)

    def _append(self, new: np.ndarray) -> None:
        rows, self.size = self._rows[: self.size], self.size + len(new)
        if self.size > len(self._rows):
            self._rows = np.empty((2 * self.size, rows.shape[1]))
            self._rows[: len(rows)] = rows
        self._rows[len(rows) : self.size] = new

    def padded(self, coordinates: np.ndarray) -> np.ndarray:
        """Rows of `coordinates` from before the span last grew, as they are now."""
        out = np.zeros((len(coordinates), self.size))
        out[:, : coordinates.shape[1]] = coordinates
        return out

    def appended(self, coordinates: np.ndarray, field: np.ndarray) -> np.ndarray:
        """Rows of `coordinates`, with those of `field` below them."""
        last = self.add(field)
        return np.vstack([self.padded(coordinates), last])

    def fields(self, coordinates: np.ndarray) -> np.ndarray:
        """The fields with those rows of `coordinates`, indexed [row, x, y, z]."""
        values = np.zeros((len(coordinates), self._layout.size))
        for part in spans(len(self._roots), CHUNK_ELEMENTS // 8):
            some = coordinates @ self._rows[: coordinates.shape[1], part] / self._roots[part]
            values[:, part if isinstance(self._points, slice) else self._points[part]] = some
        return values.reshape(len(values), *self._layout.shape)


class SpaceBasis:
    """Orthonormal functions of space, with their images under the operator `product`.

    `functions` and `images` are rows of coordinates in the `span`, so projections and residuals
    need no pass over the grid. Every method but the properties is collective.
    """

    def __init__(self, span: Span, product: Callable[[np.ndarray], np.ndarray]) -> None:
        self.span, self._product = span, product
        self._functions = self._images = np.zeros((0, 0))

    def __len__(self) -> int:
        return len(self._functions)

    @property
    def functions(self) -> np.ndarray:
        return self.span.padded(self._functions)

    @property
    def images(self) -> np.ndarray:
        return self.span.padded(self._images)

    def extend(self, field: np.ndarray) -> bool:
        """Adds the function that the basis lacks to hold `field`, and says if it lacked one."""
        new, functions = self.span.add(field), self.functions
        whole = np.linalg.norm(new)
        for _ in range(2):
            new = new - (functions @ new) @ functions
        if not (left := np.linalg.norm(new)) > _DEPENDENT * whole:
            return False
        self._functions = np.vstack([functions, new / left])
        image = self._product(self.span.fields(self._functions[-1:]))
        self._images = self.span.appended(self._images, image)
        return True

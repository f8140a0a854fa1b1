"""The measurements of a scheme as arrays, and the shells that they fall into."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from blochtorrey.errors import InputError
from blochtorrey.mri.acquisition.waveform import B_UNIT, Measurement, Waveform

MOST_ROWS = 1_000_000
_SHELL = 1.03  # the ratio of b-values in one; scanners round them, and correct them by direction


def require_few_rows(count: int, source: str) -> None:
    if count > MOST_ROWS:
        raise InputError(
            f"{source} has {count:,} rows, but at most {MOST_ROWS:,} are allowed; split it"
        )


@dataclass(frozen=True, eq=False)
class Protocol:
    """Rows of which each plays one of the `waveforms`, with γ g(t) = shapes(t) @ amplitude.

    Attributes:
        which: The number of each row's waveform.
        amplitudes: [row, component, 3], in rad/s/m. Components that a waveform lacks are 0.
    """

    waveforms: Sequence[Waveform]
    which: np.ndarray
    amplitudes: np.ndarray

    @classmethod
    def of(cls, measurements: Sequence[Measurement]) -> Self:
        numbers: dict[Waveform, int] = {}
        which = [numbers.setdefault(each.waveform, len(numbers)) for each in measurements]
        amplitudes = np.zeros((len(which), max(each.components for each in numbers), 3))
        for row, each in zip(amplitudes, measurements, strict=True):
            row[: len(each.amplitude)] = each.amplitude
        return cls(list(numbers), np.array(which), amplitudes)

    def __len__(self) -> int:
        return len(self.which)

    def __getitem__(self, row: int) -> Measurement:
        waveform = self.waveforms[self.which[row]]
        return Measurement(waveform, self.amplitudes[row, : waveform.components])

    def __iter__(self) -> Iterator[Measurement]:
        return map(self.__getitem__, range(len(self)))

    def rows(self, numbers: np.ndarray) -> "Protocol":
        """Some of the rows, with only their waveforms, in the order in which they first occur."""
        which, firsts = _numbered(self.which[numbers])
        waveforms = [self.waveforms[number] for number in self.which[numbers][firsts]]
        return Protocol(waveforms, which, self.amplitudes[numbers])

    def with_unweighted(self) -> "Protocol":
        """These rows, and then one without a gradient for each waveform."""
        count = len(self.waveforms)
        amplitudes = np.pad(self.amplitudes, ((0, count), (0, 0), (0, 0)))
        return Protocol(self.waveforms, np.append(self.which, range(count)), amplitudes)

    def by_waveform(self) -> Iterator[tuple[Waveform, np.ndarray, np.ndarray]]:
        """Each waveform, with the numbers of its rows and their amplitudes."""
        for rows in groups_of(self.which):
            waveform = self.waveforms[self.which[rows[0]]]
            yield waveform, rows, self.amplitudes[rows, : waveform.components]

    @cached_property
    def b(self) -> np.ndarray:
        """The b-values in s/mm², rounded to 13 digits so that given ones are returned as given."""
        values = np.zeros(len(self))
        for waveform, rows, amplitudes in self.by_waveform():
            values[rows] = np.einsum("rka,kl,rla->r", amplitudes, waveform.b_matrix, amplitudes)
        return np.array([float(f"{value:.13g}") for value in (values / B_UNIT).tolist()])

    @cached_property
    def directions(self) -> np.ndarray:
        """The gradients' unit vectors, or 0 for b = 0. If one turns, its b-tensor's main axis."""
        vectors = self.amplitudes[:, 0].copy()
        for waveform, rows, amplitudes in self.by_waveform():
            if waveform.components > 1:
                axes = np.linalg.eigh(amplitudes.swapaxes(1, 2) @ waveform.b_matrix @ amplitudes)[1]
                largest = np.abs(axes[..., -1]).argmax(axis=1)
                signs = np.sign(axes[np.arange(len(rows)), largest, -1])
                vectors[rows] = axes[..., -1] * signs[:, None]
        lengths = np.where(self.b > 0, np.linalg.norm(vectors, axis=1), np.inf)
        return np.asarray(vectors / lengths[:, None] + 0.0)  # no negative zeros

    @cached_property
    def shells(self) -> np.ndarray:
        """The number of each row's shell: the rows of one waveform with about the same b."""
        return self.shells_among(self.which)

    def shells_among(self, groups: np.ndarray) -> np.ndarray:
        """The `shells`, if rows with the same number in `groups` count as one waveform's."""
        least = np.zeros(len(self), int)  # the row of each one's shell that has the least b
        for rows in groups_of(groups):
            rows = rows[np.argsort(self.b[rows], kind="stable")]
            b, start = self.b[rows], 0
            while start < len(rows):
                stop = int(np.searchsorted(b, _SHELL * b[start], "right"))
                least[rows[start:stop]], start = rows[start], stop
        return _numbered(least)[0]

    @cached_property
    def series(self) -> np.ndarray:
        """The number of each row's series: the rows of one waveform and direction.

        Directions count as one if they are opposite, or agree to three decimals.
        """
        thousandths = np.rint(1000 * self.directions).astype(np.int64)
        return _numbered(np.abs(thousandths @ [2**22, 2**11, 1]) + 2**33 * self.which)[0]

    def probes(self, count: int, dimension: int) -> np.ndarray:
        """About `count` rows that stand for all, in a sample with so many axes.

        They are spread over the shells, and within each over the directions.
        """
        if len(self) <= count:
            return np.arange(len(self))
        shells = sorted(groups_of(self.shells), key=lambda rows: -self.b[rows[0]])
        if len(shells) > count:
            shells = [shells[i] for i in np.arange(count) * len(shells) // count]
        each = count // len(shells)
        return np.sort(np.concatenate([self.spread(rows, each, dimension) for rows in shells]))

    def spread(self, rows: np.ndarray, count: int, dimension: int) -> np.ndarray:
        """Up to `count` of the `rows`: the strongest, and then each most unlike those before."""
        vectors = self.amplitudes[rows, :, :dimension].reshape(len(rows), -1)
        squares = np.einsum("ij,ij->i", vectors, vectors)
        chosen, distances = [int(squares.argmax())], squares
        while len(chosen) < count:
            last = chosen[-1]  # an opposite gradient gives the same signal
            distances = np.minimum(
                distances, squares + squares[last] - 2 * np.abs(vectors @ vectors[last])
            )
            if distances.max() <= 1e-12 * squares.max():
                break
            chosen.append(int(distances.argmax()))
        return rows[chosen]


def groups_of(numbers: np.ndarray) -> list[np.ndarray]:
    """For each of the distinct `numbers`, in rising order, the indices at which it occurs."""
    order = np.argsort(numbers, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1) if len(order) else []


def _numbered(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A number for each of the `keys`, in the order of first occurrence, and those occurrences."""
    _, firsts, numbers = np.unique(keys, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(firsts))[numbers], np.sort(firsts)

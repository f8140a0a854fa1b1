"""The effective gradient's course in time, and a measurement: a waveform with its amplitude."""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np

_MOST_CORNERS, _FEW_ROWS = 40, 100
# These are shares of the largest value. A smooth curve that is drawn to within _ROUGH bends by
# about 8 _ROUGH at each vertex, which is well below _SHARP.
_EXACT, _ROUGH, _SHARP = 1e-9, 0.008, 0.15
_SAME_TIME = 1e-12  # of the echo
B_UNIT = 1e6  # s/mm² in s/m²


def find_corners(times: np.ndarray, shapes: np.ndarray) -> tuple[float, ...]:
    """The times between 0 and the echo at which a sampled waveform jumps or bends sharply."""
    if not shapes.any():
        return ()
    shapes = shapes / np.abs(shapes).max()
    if len(times) <= _FEW_ROWS:
        exact = _inner(times[_vertices(times, shapes, _EXACT)], times[-1])
        if len(exact) <= _MOST_CORNERS:
            return exact
    rows = _vertices(times, shapes, _ROUGH)
    bends = _bends(times[rows], shapes[rows])
    rows, bends = rows[1:-1][bends > _SHARP], bends[bends > _SHARP]
    if len(rows) > 0.9 * (len(times) - 2):  # a long train of trapezoids, given by its vertices
        return _inner(times[rows], times[-1])

    # Samples draw a jump as a ramp between two rows, and one level in its middle will do.
    runs = np.split(np.arange(len(rows)), np.flatnonzero(np.diff(rows) > 1) + 1)
    runs = [run for run in runs if len(run) and rows[run[-1]] > 1 and rows[run[0]] < len(times) - 2]
    runs.sort(key=lambda run: -bends[run].max())
    return _inner(np.sort([times[rows[run]].mean() for run in runs[:_MOST_CORNERS]]), times[-1])


def _inner(times: np.ndarray, echo: float) -> tuple[float, ...]:
    is_new = np.diff(times, prepend=0) > _SAME_TIME * echo
    return tuple(times[is_new & (times < (1 - _SAME_TIME) * echo)].tolist())


def _vertices(times: np.ndarray, shapes: np.ndarray, tolerance: float) -> np.ndarray:
    """The rows whose polygon is within `tolerance` of all rows, by the Douglas-Peucker method."""

    def farthest(first: int, last: int, limit: float) -> int | None:
        """The row that is farthest from the chord, or None if it is within `limit`."""
        span = times[last] - times[first]
        if last - first < 2 or span == 0:
            return None
        share = (times[first + 1 : last, None] - times[first]) / span
        chord = shapes[first] + share * (shapes[last] - shapes[first])
        gaps = np.abs(shapes[first + 1 : last] - chord).max(axis=1)
        return first + 1 + int(gaps.argmax()) if gaps.max() > limit else None

    found, pending = [0], [len(times) - 1]
    while pending:
        row = farthest(found[-1], pending[-1], tolerance / 2)
        if row is None:
            found.append(pending.pop())
        else:
            pending.append(row)
    needed = [0]  # noise, or a chord that was parallel to a plateau, leaves needless vertices
    for row, following in itertools.pairwise(found[1:]):
        if farthest(needed[-1], following, tolerance) is not None:
            needed.append(row)
    return np.array([*needed, found[-1]])


def _bends(times: np.ndarray, shapes: np.ndarray) -> np.ndarray:
    """At each inner vertex, how far the shorter side departs from the line of the longer one."""
    steps, rises = np.diff(times)[:, None], np.diff(shapes, axis=0)
    crossed = rises[1:] * steps[:-1] - rises[:-1] * steps[1:]
    return np.abs(crossed / np.maximum(steps[:-1], steps[1:])).max(axis=1)


@dataclass(frozen=True, eq=False)
class Waveform:
    """The shape of an effective gradient, linear between samples. A repeated time is a jump."""

    times: np.ndarray  # from 0 to the echo
    shapes: np.ndarray  # [sample, component]
    pulses: tuple[float, float] | None = None  # δ and Δ, if it was made from them

    @property
    def echo(self) -> float:
        return float(self.times[-1])

    @property
    def components(self) -> int:
        return int(self.shapes.shape[1])

    def integral(self, t: np.ndarray) -> np.ndarray:
        """The exact integral of the shapes from 0 to each of `t`, as [time, component]."""
        t = np.clip(t, 0, self.echo)
        steps, rises = np.diff(self.times), np.diff(self.shapes, axis=0)
        areas = steps[:, None] * (self.shapes[:-1] + rises / 2)
        before = np.vstack([np.zeros_like(areas[:1]), np.cumsum(areas, axis=0)])
        i = np.minimum(np.searchsorted(self.times, t, "right"), len(steps)) - 1
        since = t - self.times[i]
        share = since / np.where(steps[i] > 0, steps[i], 1)
        return before[i] + since[:, None] * (self.shapes[i] + share[:, None] * rises[i] / 2)

    def reversed(self) -> "Waveform":
        """The waveform whose value at t is this one's at echo − t."""
        return Waveform(self.echo - self.times[::-1], self.shapes[::-1], self.pulses)

    @cached_property
    def corners(self) -> tuple[float, ...]:
        """The inner times at which it jumps or bends sharply, each of which needs a time level."""
        return find_corners(self.times, self.shapes)

    @cached_property
    def b_matrix(self) -> np.ndarray:
        """∫ q qᵀ dt from 0 to the echo, exactly, where q(t) is the `integral` of the shapes."""
        points, weights = np.polynomial.legendre.leggauss(3)
        halves = np.diff(self.times)[:, None] / 2
        q = self.integral((self.times[:-1, None] + halves * (1 + points)).ravel())
        return q.T @ (q * (halves * weights).reshape(-1, 1))


def two_pulses(small_delta: float, big_delta: float, echo: float) -> Waveform:
    """The Stejskal-Tanner waveform: rectangles of height 1 and −1, of length δ, starting Δ apart.

    They are centred about half the `echo`, which is at least Δ + δ.
    """
    start = (echo - (big_delta + small_delta)) / 2
    edges = start + np.array([0, small_delta, big_delta, big_delta + small_delta])
    times = np.concatenate([[0], np.repeat(np.minimum(edges, echo), 2), [echo]])
    heights = np.repeat([0.0, 1, 0, -1, 0], 2) if small_delta else np.zeros(10)
    lasts = np.repeat(times[1::2] > times[::2], 2)
    return Waveform(times[lasts], heights[lasts, None], (small_delta, big_delta))


@dataclass(frozen=True, eq=False)
class Measurement:
    """One measurement, with γ g(t) = shapes(t) @ amplitude. Equal timings share one `Waveform`."""

    waveform: Waveform
    amplitude: np.ndarray  # [component, 3], in rad/s/m

"""The effective gradient's course in time, without its strength or direction."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from blochtorrey.model.acquisition.corners import find_corners


@dataclass(frozen=True, eq=False)
class Waveform:
    """Components that are linear between samples. A repeated time is a jump."""

    times: np.ndarray  # from 0 to the echo
    shapes: np.ndarray  # [sample, component]
    pulses: tuple[float, float] | None = None  # δ and Δ, if it was made from them

    @property
    def echo(self) -> float:
        return float(self.times[-1])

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
        """The inner times at which it jumps or bends sharply, and a time level should lie."""
        return find_corners(self.times, self.shapes)

    @cached_property
    def b_matrix(self) -> np.ndarray:
        """The exact integral up to the echo of each product of two components of `integral`."""
        points, weights = np.polynomial.legendre.leggauss(3)
        halves = np.diff(self.times)[:, None] / 2
        q = self.integral((self.times[:-1, None] + halves * (1 + points)).ravel())
        return q.T @ (q * (halves * weights).reshape(-1, 1))


def two_pulses(small_delta: float, big_delta: float, echo: float) -> Waveform:
    """Rectangles of height 1 and −1, centred about half the `echo`, which is at least Δ + δ."""
    start = (echo - (big_delta + small_delta)) / 2
    edges = start + np.array([0, small_delta, big_delta, big_delta + small_delta])
    times = np.concatenate([[0], np.repeat(np.minimum(edges, echo), 2), [echo]])
    heights = np.repeat([0.0, 1, 0, -1, 0], 2) if small_delta else np.zeros(10)
    lasts = np.repeat(times[1::2] > times[::2], 2)
    return Waveform(times[lasts], heights[lasts, None], (small_delta, big_delta))

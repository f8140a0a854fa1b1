"""Time levels that follow a waveform's corners."""

import numpy as np

from blochtorrey.mri.acquisition.waveform import Waveform
from blochtorrey.numerics.caputo import CaputoWeights

_SAMPLES = 513  # of q in each segment
_LEAST_SHARED = 3  # steps for each segment, from which on doubling nt doubles each one's


def least_steps(waveform: Waveform) -> int:
    """The fewest time steps that put two between each pair of the waveform's corners."""
    return 2 * (len(waveform.corners) + 1)


def first_steps(waveform: Waveform) -> int:
    """The fewest time steps whose levels are all among those of twice as many."""
    edges = np.array([0, *waveform.corners, waveform.echo])
    return max(_LEAST_SHARED * (len(edges) - 1), 8, int(4 * swings(waveform, edges).sum()))


def echo_weights(alpha: float, waveform: Waveform, nt: int, scale: float) -> CaputoWeights:
    """The L2 formula on levels from 0 to 1, with one on each corner. Its first step is linear."""
    edges = np.array([0, *waveform.corners, waveform.echo])
    counts = _counts(waveform, edges, nt)
    lengths = np.diff(edges) / waveform.echo
    # After a brief pulse w starts like t^α. Otherwise only its slope does.
    is_sudden = lengths > 4 * np.append(np.inf, lengths[:-1])
    parts = [
        start + length * _graded(count, 3 if sudden else 1.5)[1:]
        for start, length, count, sudden in zip(
            edges / waveform.echo, lengths, counts, is_sudden, strict=False
        )
    ]
    levels, factor = np.concatenate([[0], *parts]), scale * waveform.echo**-alpha
    return CaputoWeights(alpha, levels, 2, factor, np.cumsum(counts)[:-1].tolist())


def _graded(count: int, power: float) -> np.ndarray:
    """From 0 to 1: like s^power at first, and then more evenly."""
    s = np.linspace(0, 1, count + 1)
    levels = s * (-np.expm1(-s)) ** (power - 1)
    return levels / levels[-1]


def _counts(waveform: Waveform, edges: np.ndarray, nt: int) -> np.ndarray:
    """Each segment's steps. It needs more if it is long, and if q changes much in it."""
    if nt % 2 == 0 and nt // 2 >= first_steps(waveform):
        return 2 * _counts(waveform, edges, nt // 2)
    paths, lengths = swings(waveform, edges), np.diff(edges) / waveform.echo
    needs = lengths + 0.5 * paths * lengths ** (1 / 3)
    if len(needs) > 1 and not paths[0]:  # the spins are at rest until the first pulse
        needs[0] *= 0.1
    spare = np.round(np.cumsum(needs) / needs.sum() * (nt - 2 * len(needs))).astype(int)
    return 2 + np.diff(spare, prepend=0)


def swings(waveform: Waveform, edges: np.ndarray) -> np.ndarray:
    """The length of q's path in each segment, over its largest size."""
    times = np.linspace(edges[:-1], edges[1:], _SAMPLES)
    q = waveform.integral(times.ravel()).reshape(*times.shape, -1)
    paths = np.linalg.norm(np.diff(q, axis=0), axis=2).sum(axis=0)
    return np.round(paths / (np.linalg.norm(q, axis=2).max() or 1), 6)

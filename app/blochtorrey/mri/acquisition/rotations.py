"""Which waveforms are one shape, turned in space or scaled."""

from collections.abc import Sequence

import numpy as np

from blochtorrey.mri.acquisition.waveform import Waveform

_SAME = 1e-3  # files round their gradients
_SHARES = np.arange(1, 17) * (5**0.5 - 1) / 2 % 1  # of the echo; no frequency hides between these


def shapes_of(waveforms: Sequence[Waveform]) -> np.ndarray:
    """For each of the `waveforms`, the number of the first that has its shape."""
    firsts = np.arange(len(waveforms))
    sampled = np.flatnonzero([each.pulses is None for each in waveforms])
    if len(sampled) > 1:
        from scipy.spatial import KDTree  # slow to import, and seldom needed

        tree = KDTree([_invariants(waveforms[number]) for number in sampled])
        is_placed = np.zeros(len(sampled), bool)
        for own, number in enumerate(sampled):
            if not is_placed[own]:
                near = np.array(tree.query_ball_point(tree.data[own], _SAME, p=np.inf))
                firsts[sampled[near[~is_placed[near]]]], is_placed[near] = number, True
    return firsts


def _invariants(waveform: Waveform) -> np.ndarray:
    """The echo time, and the scalar products of q at some times, which no rotation changes."""
    q = waveform.integral(waveform.echo * _SHARES)
    products = (q @ q.T)[np.triu_indices(len(q))]
    return np.append(np.log(waveform.echo), products / (products.max() or 1))

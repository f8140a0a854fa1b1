"""Levels in time, and a formula's run through them."""

from dataclasses import dataclass

import numpy as np

from blochtorrey.numerics.caputo import CaputoWeights


@dataclass(frozen=True, eq=False)
class Instants:
    times: np.ndarray
    positions: np.ndarray  # among the levels 0 … nt; fractions lie between levels

    def __getitem__(self, which: slice | np.ndarray) -> "Instants":
        return Instants(self.times[which], self.positions[which])

    def __len__(self) -> int:
        return len(self.times)


@dataclass(frozen=True, eq=False)
class Steps:
    """One formula's run through time. Its first `weights.degree` levels are known beforehand."""

    weights: CaputoWeights
    levels: Instants
    sampled: Instants  # for the equation's data, which at a break take their value from before it

    @property
    def unknown(self) -> range:
        return range(self.weights.degree, len(self.levels))

"""One measurement: a waveform with its strength and direction."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from blochtorrey.model.acquisition.waveform import Waveform

B_UNIT = 1e6  # s/mm² in s/m²


@dataclass(frozen=True, eq=False)
class Measurement:
    """γ g(t) = shapes(t) @ amplitude. Measurements with equal timing share one `Waveform`."""

    waveform: Waveform
    amplitude: np.ndarray  # [component, 3], in rad/s/m

    @cached_property
    def b(self) -> float:
        """In s/mm², without the round-off that would spoil a b-value that was given."""
        return float(f"{np.trace(self._b_tensor) / B_UNIT:.13g}")

    @cached_property
    def direction(self) -> np.ndarray:
        """A unit vector, or zeros for b = 0. A gradient that turns has its b-tensor's main axis."""
        if self.b == 0:
            return np.zeros(3)
        if len(self.amplitude) == 1:
            return self.amplitude[0] / np.linalg.norm(self.amplitude)
        axis = np.linalg.eigh(self._b_tensor)[1][:, -1]
        return axis * np.sign(axis[np.abs(axis).argmax()]) + 0.0  # no negative zeros

    @cached_property
    def _b_tensor(self) -> np.ndarray:
        return self.amplitude.T @ self.waveform.b_matrix @ self.amplitude

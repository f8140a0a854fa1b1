"""The exact signal across a reflecting cylinder, for α = 1 and β = 2, from the disc's own modes."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from blochtorrey.mri.acquisition.waveform import B_UNIT

_ORDERS, _ROOTS, _NODES = 8, 8, 80


@dataclass(frozen=True, eq=False)
class Cylinder:
    """Two pulses across a cylinder, in SI units but for b, which is in s/mm²."""

    radius: float
    diffusivity: float
    small_delta: float
    big_delta: float
    bvalues: np.ndarray


def exact_signals(case: Cylinder) -> np.ndarray:
    """The signal at each b-value, by the matrix formalism in the modes J_n(kr) cos nθ.

    In those modes, each part of the sequence is one matrix exponential.
    """
    orders = np.append(0, np.repeat(np.arange(_ORDERS), _ROOTS))
    roots = np.concatenate([[0], *(special.jnp_zeros(n, _ROOTS) for n in range(_ORDERS))])
    r, weights = special.roots_sh_legendre(_NODES)
    modes = special.jv(orders, np.outer(r, roots)) * np.sqrt(weights * r)[:, None]
    modes /= np.linalg.norm(modes, axis=0)
    # x = r cos θ couples each order to the next.
    angular = (abs(orders - orders[:, None]) == 1) * np.where(
        orders * orders[:, None], 0.5, 0.5**0.5
    )
    position = case.radius * angular * (modes.T * r @ modes)
    rates = case.diffusivity * (roots / case.radius) ** 2
    small, big = case.small_delta, case.big_delta
    signals = []
    for q in np.sqrt(case.bvalues * B_UNIT / (big - small / 3)):
        after_pulse = linalg.expm(-small * np.diag(rates) - 1j * q * position)[:, 0]
        signals.append(np.abs(after_pulse) ** 2 @ np.exp(-(big - small) * rates))
    return np.array(signals)

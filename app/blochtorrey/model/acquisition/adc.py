"""Apparent diffusion coefficients, in m²/s."""

from collections.abc import Sequence

import numpy as np

from blochtorrey.model.acquisition.measurement import B_UNIT, Measurement


def series_of(measurements: Sequence[Measurement]) -> list[list[int]]:
    """The measurements with b > 0, in groups of one waveform and direction.

    Directions count as one if they are opposite, or agree to three decimals.
    """
    groups: dict[tuple[object, ...], list[int]] = {}
    for number, measurement in enumerate(measurements):
        if measurement.b > 0:
            direction = measurement.direction.round(3)
            either = max(tuple(direction), tuple(-direction))
            groups.setdefault((measurement.waveform, either), []).append(number)
    return list(groups.values())


def fitted_adc(b: np.ndarray, signal: np.ndarray, unweighted: np.ndarray) -> float | None:
    """The D that fits −ln(signal/unweighted) = b D by least squares, or None if there is none.

    The weights are the squared signals, as suits errors of one size in all of them. So signals
    that have vanished don't count, and one measurement gives −ln(signal/unweighted)/b.
    """
    usable = (b > 0) & (signal > 0) & (unweighted > 0)
    if not usable.any():
        return None
    b, ratios = b[usable] * B_UNIT, signal[usable] / unweighted[usable]
    weights = (ratios / ratios.max()) ** 2
    return float(np.sum(weights * b * -np.log(ratios)) / np.sum(weights * b * b))

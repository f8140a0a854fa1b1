"""Measurements of a sampled waveform."""

import numpy as np

from blochtorrey.errors import InputError
from blochtorrey.model.acquisition.measurement import Measurement
from blochtorrey.model.acquisition.waveform import Waveform


def sampled(
    times: np.ndarray, gradients: np.ndarray, direction: np.ndarray | None, gamma: float
) -> Measurement:
    """`gradients` is [sample, component], and is 0 before the first of `times`."""
    if times.ndim != 1 or gradients.ndim != 2 or gradients.shape[0] != len(times):
        raise InputError("gradients must have one row for each of times")
    if len(times) < 2 or not 1 <= gradients.shape[1] <= 3:
        raise InputError("a waveform needs two samples or more, with one to three components")
    if not (np.abs(np.column_stack([times, gradients])) < 1e50).all():
        raise InputError("the waveform's times and gradients must be finite")
    for row in np.flatnonzero(np.diff(times) < 0):
        raise InputError(
            f"the waveform's t = {times[row + 1]:g} follows {times[row]:g}; t must not fall"
        )
    if times[0] < 0 or times[-1] == times[0]:
        raise InputError(
            "the waveform's t must run from the excitation, at 0, to the echo, "
            f"not from {times[0]:g} to {times[-1]:g}"
        )
    if times[0] > 0:
        times, gradients = np.append([0, times[0]], times), np.pad(gradients, ((2, 0), (0, 0)))

    axes = np.eye(gradients.shape[1], 3)
    if direction is not None:
        if len(axes) > 1:
            raise InputError("a direction is for a waveform of one component; this has its own")
        if direction.shape != (3,) or not 0 < np.linalg.norm(direction) < np.inf:
            raise InputError("a waveform's direction must be one finite vector that isn't 0")
        axes = direction[None] / np.linalg.norm(direction)
    peak = np.abs(gradients).max() or 1.0
    return Measurement(Waveform(times, gradients / peak), gamma * peak * axes)


def scaled(measurement: Measurement, bvalues: np.ndarray) -> tuple[Measurement, ...]:
    own = measurement.b
    if own == 0:
        raise InputError("the waveform is 0 throughout, so it can't be scaled to b-values")
    waveform, amplitude = measurement.waveform, measurement.amplitude
    return tuple(Measurement(waveform, amplitude * np.sqrt(b / own)) for b in bvalues)


def refocusing_warnings(waveform: Waveform) -> list[str]:
    middles = (waveform.times[:-1] + waveform.times[1:]) / 2
    q = np.linalg.norm(waveform.integral(np.append(middles, waveform.times)), axis=1)
    if q[-1] <= 0.01 * q.max():  # less is put down to sampling
        return []
    return [
        f"the waveform doesn't refocus: its integral at the echo is {q[-1] / q.max():.0%} of its "
        "largest; give the effective gradient, whose sign changes at each refocusing pulse"
    ]

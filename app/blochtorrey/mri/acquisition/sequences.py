"""Measurements of two pulses or of a sampled waveform, from numbers that are checked here."""

from collections.abc import Callable, Iterable

import numpy as np

from blochtorrey.errors import InputError
from blochtorrey.mri.acquisition.protocol import Protocol
from blochtorrey.mri.acquisition.waveform import B_UNIT, Measurement, Waveform, two_pulses

Place = Callable[[int], str]  # from a row to the start of a message about it

_NOMINAL_B = 50.0  # scanners give their unweighted images b-values up to this
_ROUNDING = 0.01  # files give times to as few as three digits
_STRAIGHT = 1e-9  # of its peak, within which a gradient keeps one direction
_SHORTEST_PULSE = 1e-11  # of the echo; round-off would blur a shorter one


def require(good: np.ndarray, place: Place, cause: str, *columns: np.ndarray) -> None:
    """Refuses the first row that isn't `good`, with its values of `columns` put into `cause`."""
    for row in np.flatnonzero(~good).tolist():
        raise InputError(place(row) + cause.format(*(f"{column[row]:g}" for column in columns)))


def require_non_negative(place: Place, **columns: np.ndarray) -> None:
    """Raises an InputError unless all entries of the named columns are finite and ≥ 0."""
    for name, values in columns.items():
        cause = f"{name} must be a finite number >= 0, not {{}}"
        require((values >= 0) & (values < 1e50), place, cause, values)


def pulsed(
    b: np.ndarray,
    directions: np.ndarray,
    small: np.ndarray,
    big: np.ndarray,
    echo: np.ndarray,
    place: Place,
) -> Protocol:
    """A Stejskal-Tanner measurement for each row of b, direction, δ (`small`), Δ (`big`) and TE.

    A TE of 0 means that none was given. `place` names a row in errors.
    """
    require_non_negative(place, small_delta=small, big_delta=big, echo_time=echo, b=b)
    directions = np.where(np.isnan(directions).all(axis=1, keepdims=True), 0, directions)
    lengths = np.linalg.norm(directions, axis=1)
    require(np.isfinite(lengths), place, "the direction must be finite")
    require((lengths > 0) | (b <= _NOMINAL_B), place, "b = {} needs a direction that isn't 0", b)
    b = np.where(lengths > 0, b, 0)

    cause = "small_delta = {} can't make b = {}; use a short one, of 1e-10 TE or more"
    require((small > _SHORTEST_PULSE * np.maximum(echo, big)) | (b == 0), place, cause, small, b)
    cause = "the pulses overlap: their length small_delta = {} exceeds their spacing big_delta = {}"
    require(small <= big * (1 + 1e-6), place, cause, small, big)
    small = np.minimum(small, big)
    span = big + small
    cause = "the echo time {} comes before the second pulse ends, at big_delta + small_delta = {}"
    require((echo == 0) | (echo >= (1 - _ROUNDING) * span), place, cause, echo, span)
    echo = _filled(np.where(echo > (1 + 1e-9) * span, echo, span))

    timings, firsts, which = np.unique(
        np.column_stack([small, big, echo]), axis=0, return_index=True, return_inverse=True
    )
    numbers: dict[tuple[float, ...], int] = {}
    waveforms, merged = list[Waveform](), np.zeros(len(timings), int)
    for row in np.argsort(firsts):
        timing = tuple(float(f"{time:.12e}") for time in timings[row])  # the same but for round-off
        if timing not in numbers:
            numbers[timing] = len(waveforms)
            waveforms.append(two_pulses(*timings[row].tolist()))
        merged[row] = numbers[timing]
    which = merged[which.ravel()]
    of_unit = np.array([each.b_matrix[0, 0] for each in waveforms])[which]
    strengths = np.sqrt(b * B_UNIT / np.where(b > 0, of_unit, 1))[:, None]
    amplitudes = strengths * directions / np.where(b > 0, lengths, 1)[:, None] + 0.0
    return Protocol(waveforms, which, amplitudes[:, None])


def _filled(echo: np.ndarray) -> np.ndarray:
    """The echo times, with each 0 replaced by the next that isn't 0, or else by the last."""
    timed = np.flatnonzero(echo)
    if not len(timed):
        raise InputError("the scheme has no duration: big_delta, small_delta and TE are all 0")
    return echo[timed[np.minimum(np.searchsorted(timed, np.arange(len(echo))), len(timed) - 1)]]


def length_warnings(directions: np.ndarray, source: str) -> list[str]:
    """A warning if some directions are not unit vectors.

    Some tools scale a direction to lower its b-value, and that convention is not followed here.
    """
    lengths = np.linalg.norm(directions, axis=1)
    odd = lengths[(lengths > 0) & (np.abs(lengths - 1) > 0.02)]
    if not len(odd):
        return []
    return [
        f"{len(odd)} of the directions in '{source}' are not unit vectors (one has length "
        f"{odd[0]:.3g}); they were normalised, and their lengths don't change b"
    ]


def sampled(
    times: np.ndarray, gradients: np.ndarray, direction: np.ndarray | None, gamma: float
) -> Measurement:
    """The measurement for `gradients` [sample, component] in T/m, which are 0 before `times[0]`."""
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


def in_blocks(rows: Iterable[tuple[float, np.ndarray]], gamma: float) -> Protocol:
    """A measurement for each step and gradients [block, 3] in T/m, which are constant over a step.

    Rows that differ only in direction and strength share a waveform, and so their set-up.
    """
    waveforms: dict[tuple[float, bytes], Waveform] = {}
    measurements = []
    for step, gradients in rows:
        peak = gradients[np.abs(gradients).max(axis=1).argmax()]
        shapes, axes = gradients @ peak[:, None] / (peak @ peak or 1.0), peak[None]
        if np.abs(shapes * axes - gradients).max() > _STRAIGHT * np.abs(peak).max():
            shapes, axes = gradients / np.abs(peak).max(), np.abs(peak).max() * np.eye(3)
        shapes = shapes.round(12) + 0.0
        if (key := (step, shapes.tobytes() + bytes(len(axes)))) not in waveforms:
            starts = np.flatnonzero(np.diff(shapes, axis=0, prepend=np.nan).any(axis=1))
            times = np.repeat(step * np.append(starts, len(shapes)), 2)[1:-1]
            waveforms[key] = Waveform(times, np.repeat(shapes[starts], 2, axis=0))
        measurements.append(Measurement(waveforms[key], gamma * axes))
    return Protocol.of(measurements)


def scaled(played: Protocol, bvalues: np.ndarray) -> Protocol:
    """Copies of the one row that is `played`, scaled to give each of the `bvalues`."""
    own = played.b[0]
    if own == 0:
        raise InputError("the waveform is 0 throughout, so it can't be scaled to b-values")
    amplitudes = played.amplitudes * np.sqrt(bvalues / own)[:, None, None]
    return Protocol(played.waveforms, np.zeros(len(bvalues), int), amplitudes)


def refocusing_warnings(waveform: Waveform) -> list[str]:
    """A warning if the gradient's integral at the echo is over 1% of its largest value."""
    middles = (waveform.times[:-1] + waveform.times[1:]) / 2
    q = np.linalg.norm(waveform.integral(np.append(middles, waveform.times)), axis=1)
    if q[-1] <= 0.01 * q.max():  # less is put down to sampling
        return []
    return [
        f"the waveform doesn't refocus: its integral at the echo is {q[-1] / q.max():.0%} of its "
        "largest; give the effective gradient, whose sign changes at each refocusing pulse"
    ]

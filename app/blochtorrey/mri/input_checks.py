"""Whether a problem and a scheme suit a signal: spins that move and relax, and units that agree."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from blochtorrey.checks import AXIS_NAMES
from blochtorrey.errors import InputError
from blochtorrey.model.boundary.table import WALL, face_names
from blochtorrey.model.data_files import about_placements
from blochtorrey.model.problem import Problem, boundary_of, data_of, placements_of
from blochtorrey.mri.acquisition.protocol import Protocol
from blochtorrey.mri.acquisition.scheme import (
    Scheme,
    measurements_of,
    scheme_warnings,
    strongest_gradient,
)
from blochtorrey.mri.acquisition.waveform import B_UNIT
from blochtorrey.mri.free_diffusion import typical_kappas, typical_t2

_UnitErrors = Iterator[tuple[bool, str]]  # whether each is certain, and its description
_MUCH_PHASE = 200.0  # radians across the box
_MUCH_DECAY = 300.0  # as for free water at b = 100,000


def input_warnings(problem: Problem, scheme: Scheme) -> list[str]:
    """All that is odd before anything is solved. What is surely wrong raises an InputError."""
    warnings = [*check_units(problem, scheme), *scheme_warnings(scheme)]
    warnings += about_placements(placements_of(problem), problem.domain)
    return warnings + _require_suitable(problem)


def _require_suitable(problem: Problem) -> list[str]:
    """Raises an InputError for a problem that has no signal, such as one with a source.

    Returns warnings about defaults that are seldom meant.
    """
    data = data_of(problem)
    if data.every("reaction"):
        raise InputError(
            "signal takes no reaction; for relaxation give t2, which is right at any α"
        )
    for field in (*data.boundary.reactions, *data.inflows):
        if field.constant != 0:
            raise InputError(
                f"signal needs {field.key} to be 0{' or a multiple of u' * ('flux' in field.key)}, "
                'since spins that are added have no phase; a wall is "reflecting", "periodic", '
                '0, which absorbs, or { flux = "-1e-5*u" }, which relaxes'
            )
    if key := data.varying_in_time.removeprefix("slope of "):  # of a flux in u
        raise InputError(f"signal needs {key} to be constant in time")
    warnings, named = [], boundary_of(problem)
    faces = face_names(len(problem.domain)).items()
    unnamed = [
        name for name, (a, s) in faces if data.boundary.faces[a][s].has_value and name not in named
    ]
    if problem.region is not None and WALL not in named:
        unnamed = ["the region's wall (boundary.region)"]
    if unnamed:
        warnings.append(
            f"spins are absorbed at {', '.join(unnamed)}, which boundary doesn't name; "
            'give "reflecting" there to keep them in, or 0 if that is meant'
        )
    if data.kappa_varies and problem.diffusion_form is None and not data.compartments:
        warnings.append(
            "kappa varies, and in the pointwise form spins gather where it is small; the "
            'Bloch-Torrey equation has diffusion_form = "conservative"'
        )
    return warnings


def about_missing_axes(problem: Problem, measurements: Protocol) -> str | None:
    """A note if gradients point along axes that the problem lacks, and so do nothing there."""
    dimension, sizes = len(problem.domain), np.abs(measurements.amplitudes).max(axis=(0, 1))
    names = [AXIS_NAMES[axis] for axis in range(dimension, 3) if sizes[axis] > 1e-6 * sizes.max()]
    if not names or problem.extruded is not None:
        return None
    return (
        f"the gradients have parts along {' and '.join(names)}, where this problem's spins don't "
        "move; extruded = true (-extruded) lets them diffuse freely there"
    )


@dataclass(frozen=True)
class _Scales:
    """Physical scales of the measurement with the largest b, on the axis of quickest diffusion."""

    b: float
    size: float
    kappa: float
    phase: float  # across the box
    diffusivity: float  # in m²/s for any α and β: the classical one that spreads spins as far
    decay: float  # about −ln of the signal in free space


def check_units(problem: Problem, scheme: Scheme) -> list[str]:
    """Looks for values in other units than ours, such as ms or μm.

    Raises an InputError that names the certain mistakes, or returns warnings about the likely ones.
    """
    measurements, gradient = measurements_of(scheme), strongest_gradient(scheme)
    scales = _scales(problem, measurements)
    if scales.size > 0.02 and not (scales.b >= 0.1 and scales.phase > _MUCH_PHASE):
        return []
    errors = list(_time_errors(measurements))
    if gradient is None or not any(is_certain for is_certain, _ in errors):  # else b is wrong too
        errors += _strength_errors(scales, gradient, measurements)
    errors += [*_medium_errors(scales), *_t2_errors(typical_t2(problem))]
    if certain := [text for is_certain, text in errors if is_certain]:
        raise InputError("; also, ".join(certain))
    return [text for _, text in errors]


def _scales(problem: Problem, measurements: Protocol) -> _Scales:
    b, waveform = float(measurements.b.max()), measurements[int(measurements.b.argmax())].waveform
    time = np.float64(sum(waveform.pulses or ()) or waveform.echo)
    size = max(high - low for low, high in problem.domain)
    kappas, betas = np.array(typical_kappas(problem)), np.array(data_of(problem).beta)
    with np.errstate(over="ignore", invalid="ignore"):
        q = np.sqrt(b * B_UNIT / time)
        spreads = (kappas * time**problem.alpha) ** (1 / betas)
        axis = spreads.argmax()
        diffusivity, decay = spreads[axis] ** 2 / time, (q * spreads[axis]) ** betas[axis]
        return _Scales(b, size, kappas[axis], q * size, diffusivity, decay)


def _time_errors(measurements: Protocol) -> _UnitErrors:
    waveform = max(measurements.waveforms, key=lambda waveform: waveform.echo)
    echo, advice = waveform.echo, "looks like ms, but times are in s"
    if waveform.pulses is None:
        if echo > 3:
            yield echo >= 10, f"the waveform's last t, {echo:g}, {advice}"
        return
    small, big = waveform.pulses
    if small >= 0.5:
        yield small >= 1, f"small_delta = {small:g}, with big_delta = {big:g}, {advice}"
    elif big > 5:  # with very narrow pulses it may be meant, for the limit of long times
        yield big >= 10 and small >= 1e-3, f"big_delta = {big:g} {advice}"
    elif echo > max(5, 2 * big):
        yield echo >= 10, f"the echo time {echo:g} {advice}"


def _strength_errors(
    scales: _Scales, gradient: float | None, measurements: Protocol
) -> _UnitErrors:
    b, is_lost = scales.b, scales.decay > _MUCH_DECAY
    if gradient is not None:
        longest = max((w.pulses[0] for w in measurements.waveforms if w.pulses), default=0)
        if gradient > 1 and (b > 1e6 or (gradient >= 10 and longest >= 1e-3)):
            text = f"the gradient {gradient:g} looks like mT/m, but gradients are in T/m"
            yield b > 1e6 and is_lost, f"{text} (it gives b = {b:.3g} s/mm^2)"
    elif b > 1e6:
        yield is_lost, f"b = {b:g} looks like s/m^2, but b is in s/mm^2: divide it by 1e6"
    elif 0.1 <= b < 10 and scales.diffusivity > 1e-12 and scales.decay < 0.05:
        yield False, f"b = {b:g} looks like ms/um^2, but b is in s/mm^2: multiply it by 1000"


def _medium_errors(scales: _Scales) -> _UnitErrors:
    size, kappa = scales.size, scales.kappa
    if size > 1.5e-3 and scales.phase > _MUCH_PHASE:
        unit = "micrometres (um)" if size >= 0.5 else "mm"
        yield size >= 5e-3, f"the domain's width {size:g} looks like {unit}, but lengths are in m"
    if scales.diffusivity > 1e-6 and scales.decay > _MUCH_DECAY:
        unit = "um^2/ms" if kappa >= 0.02 else "mm^2/s"
        text = f"kappa = {kappa:g} looks like {unit}, but kappa is in m^2/s (m^beta/s^alpha)"
        yield scales.diffusivity > 1e-5, f"{text}, in which water has about 2e-9"


def _t2_errors(t2: float) -> _UnitErrors:
    if 5 < t2 <= 5000:  # a still longer one stands for no relaxation
        yield t2 >= 10, f"t2 = {t2:g} looks like ms, but times are in s"

"""A scheme's signals as users get them: with its units checked, and a report."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from blochtorrey.model.data_files import about_placements
from blochtorrey.model.problem import Problem, data_of, placements_of
from blochtorrey.mri.accuracy.signals import signals
from blochtorrey.mri.accuracy.staircase import staircase_warnings
from blochtorrey.mri.acquisition.scheme import (
    Scheme,
    along_axes_of,
    measurements_of,
    scheme_warnings,
)
from blochtorrey.mri.acquisition.waveform import Measurement
from blochtorrey.mri.free_diffusion import fitted_adc, series_of
from blochtorrey.mri.input_checks import check_units
from blochtorrey.runtime.petsc import Comm, shared_errors


@dataclass(frozen=True, eq=False)
class SignalResult:
    """The signals of a scheme. Arrays have one entry per measurement, in order, on every rank."""

    signal: np.ndarray  # |∫M| at the echo over ∫M at t = 0
    phase: np.ndarray  # of ∫M, in radians
    b: np.ndarray
    directions: np.ndarray
    compartments: dict[str, np.ndarray]  # complex shares of the signal, by where spins start
    report: dict[str, Any] = field(repr=False)
    axes: tuple[np.ndarray, ...] = field(repr=False)
    maps: np.ndarray | None = field(repr=False)  # complex, [measurement, x, y, z]


def measure(
    problem: Problem, scheme: Scheme, nx: Any, nt: Any, comm: Comm, prefix: str, keeps_maps: bool
) -> SignalResult:
    """Checks the units, solves for the signals, and fits apparent diffusivities. Collective."""
    with shared_errors(comm):
        measurements, placements = measurements_of(scheme), placements_of(problem)
        warnings = [*check_units(problem, scheme), *scheme_warnings(scheme)]
        warnings += about_placements(placements, problem.domain)
    played = along_axes_of(scheme, next(iter(placements), None))
    found = signals(problem, played, nx, nt, comm, prefix, keeps_maps)
    signal, phase = np.abs(found.values), np.angle(found.values)
    b = np.array([measurement.b for measurement in measurements])

    def adc(numbers: Sequence[int]) -> float | None:
        return fitted_adc(b[numbers], signal[numbers], found.unweighted[numbers])

    rows: list[dict[str, Any]] = [
        {
            "b": float(b[i]),
            **_setting(measurement),
            "signal": float(signal[i]),
            "phase": float(phase[i]),
            "unweighted": float(found.unweighted[i]),
            "adc": adc([i]),
        }
        for i, measurement in enumerate(measurements)
    ]
    if names := list(data_of(problem).compartments):
        for row, shares in zip(rows, found.shares.tolist(), strict=True):
            row["compartments"] = {n: [s.real, s.imag] for n, s in zip(names, shares, strict=True)}
    fits = [{**_setting(measurements[s[0]]), "adc": adc(s)} for s in series_of(measurements)]
    warnings += found.report["warnings"] + staircase_warnings(problem, played, found, comm)
    report = {**found.report, "warnings": warnings, "measurements": rows, "adc": fits}
    directions = np.array([row["direction"] for row in rows])
    by_name = dict(zip(names, found.shares.T, strict=True))
    return SignalResult(signal, phase, b, directions, by_name, report, found.axes, found.maps)


def _setting(measurement: Measurement) -> dict[str, Any]:
    small, big = measurement.waveform.pulses or (None, None)
    return {
        "direction": measurement.direction.tolist(),
        "big_delta": big,
        "small_delta": small,
        "echo_time": float(f"{measurement.waveform.echo:.13g}"),  # without the round-off of Δ + δ
    }

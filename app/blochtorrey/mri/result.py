"""A scheme's signals as users get them: with its units checked, and a report."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from blochtorrey.errors import NotConvergedError
from blochtorrey.model.parameters import values_in
from blochtorrey.model.problem import Problem, data_of, placements_of
from blochtorrey.mri.accuracy.signals import Signals
from blochtorrey.mri.accuracy.staircase import staircase_warnings
from blochtorrey.mri.acquisition.protocol import Protocol
from blochtorrey.mri.acquisition.rotations import shapes_of
from blochtorrey.mri.acquisition.scheme import (
    Scheme,
    along_axes_of,
    measurements_of,
)
from blochtorrey.mri.acquisition.waveform import Waveform
from blochtorrey.mri.free_diffusion import fitted_adcs
from blochtorrey.mri.input_checks import about_missing_axes, input_warnings
from blochtorrey.parallel.teams import Teams
from blochtorrey.runtime import progress
from blochtorrey.runtime.options import Options
from blochtorrey.runtime.petsc import Comm, one_blas_thread, shared_errors


@dataclass(frozen=True, eq=False)
class SignalResult:
    """The signals of a scheme. Arrays have one entry per measurement, in order, on every rank.

    Those of a run that was stopped hold NaN for the measurements that it didn't reach.
    """

    signal: np.ndarray  # |∫M| at the echo over ∫M at t = 0
    phase: np.ndarray  # of ∫M, in radians
    b: np.ndarray
    directions: np.ndarray
    compartments: dict[str, np.ndarray]  # complex shares of the signal, by where spins start
    report: dict[str, Any] = field(repr=False)
    axes: tuple[np.ndarray, ...] = field(repr=False)
    maps: np.ndarray | None = field(repr=False)  # complex, [measurement, x, y, z]


def measure(
    problem: Problem,
    scheme: Scheme,
    nx: Any,
    nt: Any,
    comm: Comm,
    prefix: str,
    keeps_maps: bool,
    warn: Callable[[str], None],
) -> SignalResult:
    """Checks the units, solves for the signals, and fits apparent diffusivities. Collective.

    `warn` gets each warning as soon as it is known. A result that misses its tolerance or some of
    its rows is returned all the same, with a report that says so.
    """
    warnings: list[str] = []

    def tell(texts: list[str]) -> None:
        warnings.extend(texts)
        for text in texts:
            warn(text)

    with shared_errors(comm):
        measurements, placements = measurements_of(scheme), placements_of(problem)
        texts = input_warnings(problem, scheme)
    played, bar = along_axes_of(scheme, next(iter(placements), None)), progress.Progress()
    with Teams(comm) as teams, one_blas_thread(), progress.shown(bar, comm.rank == 0):
        found = Signals(problem, played, nx, nt, teams, Options(prefix), keeps_maps, bar)
        tell(texts)
        try:
            found.choose_grid()
            tell(found.grid_warnings() + staircase_warnings(problem, played, found, teams))
            found.solve_others()
        except NotConvergedError as failure:
            failure.report = {"converged": False, "reason": failure.reason, "message": str(failure)}
            raise
    report, names = found.report(), list(data_of(problem).compartments)
    tell(report["warnings"])
    notes = filter(None, (report["note"], about_missing_axes(problem, played)))
    report |= {"warnings": warnings, "note": "; ".join(notes) or None}
    report |= {"parameters": values_in(problem.parameters)} | _tables(measurements, found, names)
    signal, phase = np.abs(found.values[:, 0]), np.angle(found.values[:, 0])
    shares = dict(zip(names, found.values[:, 1:].T, strict=True))
    b, directions = measurements.b.copy(), measurements.directions.copy()
    return SignalResult(signal, phase, b, directions, shares, report, found.axes, found.maps)


def _tables(
    protocol: Protocol, found: Signals, names: list[str]
) -> dict[str, list[dict[str, Any]]]:
    """The report's lists: the measurements, the fits along each direction, and the shells."""
    b, signal, which = protocol.b, np.abs(found.values[:, 0]), protocol.which.tolist()
    timings, directions = list(map(_timing, protocol.waveforms)), protocol.directions.tolist()
    with np.errstate(all="ignore"):
        ratios = signal / found.unweighted
    columns = (signal, np.angle(found.values[:, 0]), found.unweighted)
    adcs = _listed(fitted_adcs(b, ratios, np.arange(len(b))))
    rows = [
        {
            "b": own,
            "direction": vector,
            **timings[w],
            "signal": s,
            "phase": p,
            "unweighted": u,
            "adc": a,
        }
        for own, vector, w, s, p, u, a in zip(
            b.tolist(), directions, which, *map(_listed, columns), adcs, strict=True
        )
    ]
    for name, shares in zip(names, found.values[:, 1:].T, strict=True):
        for row, *share in zip(rows, _listed(shares.real), _listed(shares.imag), strict=True):
            row.setdefault("compartments", {})[name] = share
    firsts = np.unique(protocol.series, return_index=True)[1].tolist()
    fits = [
        {"direction": directions[row], **timings[which[row]], "adc": adc}
        for row, adc in zip(firsts, _listed(fitted_adcs(b, ratios, protocol.series)), strict=True)
        if b[row] > 0
    ]
    numbers = protocol.shells_among(shapes_of(protocol.waveforms)[protocol.which])
    _, firsts, counts = np.unique(numbers, return_index=True, return_counts=True)
    means = (_listed(np.bincount(numbers, each) / counts) for each in (b, signal))
    shells = [
        {"b": float(f"{own:.13g}"), **timings[which[row]], "directions": count, "signal": mean}
        for row, count, own, mean in zip(firsts, counts.tolist(), *means, strict=True)
    ]
    return {"measurements": rows, "adc": fits, "shells": shells}


def _listed(values: np.ndarray) -> list[Any]:
    """With None for what is not known."""
    return np.where(np.isnan(values), np.array(None), values).tolist()


def _timing(waveform: Waveform) -> dict[str, float | None]:
    small, big = waveform.pulses or (None, None)
    echo = float(f"{waveform.echo:.13g}")  # without the round-off of Δ + δ
    return {"big_delta": big, "small_delta": small, "echo_time": echo}

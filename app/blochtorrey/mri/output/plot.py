"""The signal against b, beside that of free diffusion, in a panel for each timing."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from blochtorrey.model.problem import Problem
from blochtorrey.mri.acquisition.protocol import Protocol
from blochtorrey.mri.acquisition.waveform import Waveform
from blochtorrey.mri.free_diffusion import free_signals, series_of
from blochtorrey.output import figures

_MOST_PANELS, _MOST_LINES, _MOST_FREE_CURVES = 12, 6, 60
_SHARES_OF_B = np.linspace(0, 1, 31) ** 2


def draw_signals(
    problem: Problem,
    measurements: Protocol,
    rows: Sequence[dict[str, Any]],
    title: str,
    path: Path,
) -> None:
    """Plots the signals into `path`. `rows` are the report's, one for each of `measurements`."""
    timings: dict[Waveform, list[np.ndarray]] = {}
    solved = np.flatnonzero([row["signal"] is not None for row in rows])
    if len(solved) < len(rows):
        title += f" (partial: {len(solved):,} of {len(rows):,} rows)"
    measurements, rows = measurements.rows(solved), [rows[row] for row in solved]
    for series in series_of(measurements) or [np.zeros(1, int)]:
        timings.setdefault(measurements[series[0]].waveform, []).append(series)
    count = min(len(timings), _MOST_PANELS)
    if count < len(timings):
        title += f" (the first {count} of {len(timings)} timings)"
    columns = 2 if count == 4 else min(count, 3)
    with figures.figure(path, title, math.ceil(count / columns), columns) as panels:
        for panel, (waveform, groups) in zip(panels, timings.items(), strict=False):
            _draw_signals(panel, [[rows[i] for i in series] for series in groups])
            lowest = panel.dataLim.y0
            _draw_free(panel, problem, measurements, groups)
            panel.set(xlabel="b (s/mm²)", ylabel="signal", title=_timing(waveform))
            if lowest > 0:  # free diffusion may fall by many more decades than the signal
                top = panel.dataLim.y1
                bottom = max(panel.dataLim.y0, min(lowest, 1e-3 * top))
                panel.set(yscale="log", ylim=(bottom / 1.3, top * 1.3))
            panel.legend(fontsize="small")


def _draw_signals(panel: Any, groups: list[list[dict[str, Any]]]) -> None:
    start = (0.0, groups[0][0]["unweighted"])
    if len(groups) > _MOST_LINES:
        rows = [row for group in groups for row in group]
        colours = [np.abs(row["direction"]).clip(0, 1) for row in rows]
        b, signal = ([row[key] for row in rows] for key in ("b", "signal"))
        panel.scatter(b, signal, s=10, c=colours, zorder=3)
        panel.plot(*start, "ko", markersize=3, label="x red, y green, z blue")
        return
    for group in groups:
        points = sorted([start, *((row["b"], row["signal"]) for row in group)])
        label = ", ".join(f"{round(part, 2) + 0.0:g}" for part in group[0]["direction"])
        panel.plot(*np.transpose(points), "o-", markersize=3, label=f"along ({label})")


def _draw_free(
    panel: Any, problem: Problem, measurements: Protocol, groups: list[np.ndarray]
) -> None:
    """Draws free diffusion's signal: a dashed line for each direction, or a band for many."""
    strongest = [group[measurements.b[group].argmax()] for group in groups]
    largest = measurements.b[strongest].max()
    if largest == 0:
        return
    chosen = strongest[:: math.ceil(len(strongest) / _MOST_FREE_CURVES)]
    b = largest * _SHARES_OF_B
    units = [measurements[row].amplitude / np.sqrt(measurements.b[row]) for row in chosen]
    amplitudes = np.array([unit * np.sqrt(value) for unit in units for value in b])
    waveform = measurements[chosen[0]].waveform
    curves = free_signals(problem, waveform, amplitudes).reshape(len(chosen), -1)
    if len(groups) > _MOST_LINES:
        curves = np.array([curves.min(axis=0), curves.max(axis=0)])
        panel.fill_between(b, *curves, color="0.92")
    for number, curve in enumerate(curves):
        colour = "0.5" if len(groups) > _MOST_LINES else f"C{number}"
        panel.plot(b, curve, "--", color=colour, label=None if number else "free diffusion")


def _timing(waveform: Waveform) -> str:
    text = f"TE = {waveform.echo:.4g} s"
    if waveform.pulses is None:
        return text
    small, big = waveform.pulses
    return f"δ = {small:.4g}, Δ = {big:.4g}, {text}"

"""A plot of a saved solution, with its error where known and its residual history."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from blochtorrey.checks import AXIS_NAMES
from blochtorrey.output import saved
from blochtorrey.output.figures import figure

Drawing = Callable[[Any], None]
_MOST_POINTS = 600  # along one side of a map
_MOST_ELONGATED = 5  # the ratio of a map's sides, up to which a region keeps its true shape


def levels_needed(dimension: int) -> int:
    """How many time levels a plot needs of a solution in `dimension` dimensions."""
    return (_MOST_POINTS, 24, 1)[dimension - 1]


def draw_solution(solution: Path, plot: Path) -> None:
    """Draws the solution file `solution` into the image file `plot`."""
    with saved.opened(solution) as file:
        axes, t = saved.axes_of(file), file["t"][:]
        drawings = (_line_panels, _plane_panels, _volume_panels)[len(axes) - 1](file["u"], t, axes)
        drawings += _diagnostic_panels(file, axes)
        columns = 2 if len(drawings) in (2, 4) else 3
        with figure(plot, _title(file.attrs), -(-len(drawings) // columns), columns) as panels:
            for draw, panel in zip(drawings, panels, strict=False):
                draw(panel)


def _title(attributes: Any) -> str:
    names = {"alpha": "α", "beta": "β", "nx": "nx", "nt": "nt"}
    return ",  ".join(
        f"{name} = {', '.join(f'{value:g}' for value in np.ravel(attributes[key]))}"
        for key, name in names.items()
        if key in attributes
    )


def _nearest(t: np.ndarray, fractions: Sequence[float]) -> list[int]:
    return sorted({int(np.abs(t - fraction * t[-1]).argmin()) for fraction in fractions})


def _map(names: Sequence[str], axes: Any, values: np.ndarray, title: str, panel: Any) -> None:
    """Draws a colour map of `values`. NaN marks the points outside a region, which stay blank."""
    has_region = np.isnan(values).any()
    first, second = (slice(None, None, -(-n // _MOST_POINTS)) for n in values.shape)
    across, up, values = axes[0][first], axes[1][second], values[first, second]
    lowest, highest = np.nanmin(values, initial=0), np.nanmax(values, initial=0)
    size = max(-lowest, highest)
    is_signed = min(-lowest, highest) > 0.02 * size
    colours = {"cmap": "RdBu_r", "vmin": -size, "vmax": size} if is_signed else {}
    # Smooth shading would drop every cell that touches the outside, and with them thin parts.
    shading = "gouraud" if min(values.shape) > 1 and not has_region else "nearest"
    mesh = panel.pcolormesh(across, up, values.T, shading=shading, rasterized=True, **colours)
    panel.figure.colorbar(mesh, ax=panel).formatter.set_powerlimits((-3, 4))
    panel.ticklabel_format(scilimits=(-3, 4))
    panel.set(xlabel=names[0], ylabel=names[1], title=title)
    if has_region:
        panel.set_facecolor("0.85")  # white is a value among signed colours
        if names[1] == "t":
            panel.set_ylim(up[0], up[-1])


def _space_map(
    names: Sequence[str], axes: Any, values: np.ndarray, title: str, has_region: bool, panel: Any
) -> None:
    _map(names, axes, values, title, panel)
    shorter, longer = sorted(np.ptp(axis) for axis in axes)
    if has_region and longer <= _MOST_ELONGATED * shorter:
        panel.set_aspect("equal")


def _line_panels(u: Any, t: np.ndarray, axes: Any) -> list[Drawing]:
    def profiles(panel: Any) -> None:
        for level in _nearest(t, (0, 0.05, 0.25, 0.5, 0.75, 1)):
            panel.plot(axes[0], u[level], label=f"t = {t[level]:.3g}")
        panel.ticklabel_format(scilimits=(-3, 4))
        panel.set(xlabel="x", ylabel="u", title="Profiles")
        panel.legend(fontsize="small")

    shown = np.unique(np.linspace(0, len(t) - 1, _MOST_POINTS).round().astype(int))
    step = -(-len(axes[0]) // _MOST_POINTS)
    values = np.array([u[level][::step] for level in shown])
    return [profiles, partial(_map, "xt", (axes[0][::step], t[shown]), values.T, "u(x, t)")]


def _plane_panels(u: Any, t: np.ndarray, axes: Any) -> list[Drawing]:
    levels = _nearest(t, (0, 0.5, 1))
    return [_plane(u[level], axes, f"u at t = {t[level]:.3g}") for level in levels]


def _plane(values: np.ndarray, axes: Any, title: str) -> Drawing:
    return partial(_space_map, "xy", axes, values, title, bool(np.isnan(values).any()))


def _volume_panels(u: Any, t: np.ndarray, axes: Any) -> list[Drawing]:
    last = u[-1]
    return [_middle_slice(last, axes, across, f"u at t = {t[-1]:.3g}") for across in (2, 1, 0)]


def _middle_slice(values: np.ndarray, axes: Any, across: int, title: str) -> Drawing:
    inside, others = ~np.isnan(values), tuple(axis for axis in range(3) if axis != across)
    middle = _middle(inside.sum(axis=others))
    title += f", {AXIS_NAMES[across]} = {axes[across][middle]:.3g}"
    names, plane_axes = [AXIS_NAMES[axis] for axis in others], [axes[axis] for axis in others]
    return partial(
        _space_map, names, plane_axes, values.take(middle, across), title, not inside.all()
    )


def _middle(counts: np.ndarray) -> int:
    """The most central of the slices that have many points inside, given those `counts`."""
    median = np.searchsorted(np.cumsum(counts), counts.sum() / 2, side="right")
    large = np.flatnonzero(2 * counts >= counts.max())
    return int(large[np.abs(large - median).argmin()])


def _diagnostic_panels(file: Any, axes: Any) -> list[Drawing]:
    data = {name: values[:] for name, values in file.get("diagnostics", {}).items()}
    is_on_all_points = np.shape(data.get("final_error", ())) == file["u"].shape[1:]
    places, title = axes if is_on_all_points else [axis[1:-1] for axis in axes], "Final error"

    def error_profile(panel: Any) -> None:
        panel.plot(places[0], data["final_error"])
        panel.ticklabel_format(scilimits=(-3, 4))
        panel.set(xlabel="x", ylabel="computed − exact", title=title)

    def error_history(panel: Any) -> None:
        for key, label in (("error_max", "maximum norm"), ("error_l2", "L2 norm")):
            panel.plot(data["error_t"], data[key], label=label)
        is_graded = file.attrs.get("time_mesh") == "graded"
        panel.set(xlabel="t", title="Error by level", xscale="log" if is_graded else "linear")
        panel.set(yscale="log" if data["error_max"].any() else "linear")
        panel.legend(fontsize="small")

    def residuals(panel: Any) -> None:
        panel.semilogy(data["residual_history"], "o-", markersize=3)
        panel.locator_params(axis="x", integer=True)
        panel.set(xlabel="iteration", ylabel="residual norm", title="Residual history")

    drawings: list[Drawing] = []
    if "final_error" in data:
        if len(axes) == 1:
            drawings.append(error_profile)
        elif len(axes) == 2:
            drawings.append(_plane(data["final_error"], places, title))
        else:
            drawings.append(_middle_slice(data["final_error"], places, 2, title))
        drawings.append(error_history)
    if np.count_nonzero(data.get("residual_history", ())) > 1:
        drawings.append(residuals)
    return drawings

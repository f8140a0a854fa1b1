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
Labels = np.ndarray | None  # of the points' compartments
_MEMBRANE = {"color": "crimson", "linewidth": 1}
_MOST_POINTS = 600  # along one side of a map
_MOST_ELONGATED = 5  # the ratio of a map's sides, up to which a region keeps its true shape


def levels_needed(dimension: int) -> int:
    """How many time levels a plot needs of a solution in `dimension` dimensions."""
    return (_MOST_POINTS, 24, 1)[dimension - 1]


def draw_solution(solution: Path, plot: Path) -> None:
    """Draws the solution file `solution` into the image file `plot`."""
    with saved.opened(solution) as file:
        axes, t = saved.axes_of(file), file["t"][:]
        panels_of = (_line_panels, _plane_panels, _volume_panels)[len(axes) - 1]
        drawings = panels_of(file["u"], t, axes, saved.labels_of(file))
        if integrals := saved.integrals_of(file):
            drawings.append(partial(_integrals, t, integrals))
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


def _map(
    names: Sequence[str],
    axes: Any,
    values: np.ndarray,
    title: str,
    panel: Any,
    is_smooth: bool = True,
) -> None:
    """Draws a colour map of `values`. NaN marks the points outside a region, which stay blank."""
    has_region = np.isnan(values).any()
    first, second = (slice(None, None, -(-n // _MOST_POINTS)) for n in values.shape)
    across, up, values = axes[0][first], axes[1][second], values[first, second]
    lowest, highest = np.nanmin(values, initial=0), np.nanmax(values, initial=0)
    size = max(-lowest, highest)
    is_signed = min(-lowest, highest) > 0.02 * size
    colours = {"cmap": "RdBu_r", "vmin": -size, "vmax": size} if is_signed else {}
    # Smooth shading would drop every cell that touches the outside, and with them thin parts.
    shading = "gouraud" if min(values.shape) > 1 and is_smooth and not has_region else "nearest"
    mesh = panel.pcolormesh(across, up, values.T, shading=shading, rasterized=True, **colours)
    panel.figure.colorbar(mesh, ax=panel).formatter.set_powerlimits((-3, 4))
    panel.ticklabel_format(scilimits=(-3, 4))
    panel.set(xlabel=names[0], ylabel=names[1], title=title)
    if has_region:
        panel.set_facecolor("0.85")  # white is a value among signed colours
        if names[1] == "t":
            panel.set_ylim(up[0], up[-1])


def _space_map(
    names: Sequence[str],
    axes: Any,
    values: np.ndarray,
    title: str,
    has_region: bool,
    labels: Labels,
    panel: Any,
) -> None:
    _map(names, axes, values, title, panel, is_smooth=labels is None)
    if labels is not None:
        _membranes(axes, labels, panel)
    shorter, longer = sorted(np.ptp(axis) for axis in axes)
    if (has_region or labels is not None) and longer <= _MOST_ELONGATED * shorter:
        panel.set_aspect("equal")


def _membranes(axes: Any, labels: np.ndarray, panel: Any) -> None:
    """Draws a line between all neighbouring points that lie in different compartments."""
    x, y = (np.concatenate([at[:1], (at[1:] + at[:-1]) / 2, at[-1:]]) for at in axes)
    i, j = np.nonzero(_is_membrane(labels))
    panel.vlines(x[i + 1], y[j], y[j + 1], **_MEMBRANE)
    j, i = np.nonzero(_is_membrane(labels.T))
    panel.hlines(y[j + 1], x[i], x[i + 1], **_MEMBRANE)


def _is_membrane(labels: np.ndarray) -> np.ndarray:
    """Whether one lies between each point and the next along the first axis."""
    return np.asarray((labels[1:] != labels[:-1]) & (np.minimum(labels[1:], labels[:-1]) >= 0))


def _integrals(t: np.ndarray, integrals: dict[str, np.ndarray], panel: Any) -> None:
    lines = [panel.plot(t, values)[0] for values in integrals.values()]
    panel.ticklabel_format(scilimits=(-3, 4))
    panel.set(xlabel="t", ylabel="∫u", title="Compartments")
    panel.legend(lines, list(integrals), fontsize="small")


def _line_panels(u: Any, t: np.ndarray, axes: Any, labels: Labels) -> list[Drawing]:
    after = np.zeros(0, int) if labels is None else 1 + np.flatnonzero(_is_membrane(labels))
    membranes = (axes[0][after] + axes[0][after - 1]) / 2

    def with_membranes(draw: Drawing, panel: Any) -> None:
        draw(panel)
        for x in membranes:
            panel.axvline(x, **_MEMBRANE)

    def profiles(panel: Any) -> None:
        for level in _nearest(t, (0, 0.05, 0.25, 0.5, 0.75, 1)):
            x, values = np.insert([axes[0], u[level]], after, np.nan, axis=1)
            panel.plot(x, values, label=f"t = {t[level]:.3g}")
        panel.ticklabel_format(scilimits=(-3, 4))
        panel.set(xlabel="x", ylabel="u", title="Profiles")
        panel.legend(fontsize="small")

    shown = np.unique(np.linspace(0, len(t) - 1, _MOST_POINTS).round().astype(int))
    step = -(-len(axes[0]) // _MOST_POINTS)
    values = np.array([u[level][::step] for level in shown])
    history = partial(_map, "xt", (axes[0][::step], t[shown]), values.T, "u(x, t)")
    return [partial(with_membranes, draw) for draw in (profiles, history)]


def _plane_panels(u: Any, t: np.ndarray, axes: Any, labels: Labels) -> list[Drawing]:
    levels = _nearest(t, (0, 0.5, 1))
    return [_plane(u[level], axes, f"u at t = {t[level]:.3g}", labels) for level in levels]


def _plane(values: np.ndarray, axes: Any, title: str, labels: Labels = None) -> Drawing:
    return partial(_space_map, "xy", axes, values, title, bool(np.isnan(values).any()), labels)


def _volume_panels(u: Any, t: np.ndarray, axes: Any, labels: Labels) -> list[Drawing]:
    last, title = u[-1], f"u at t = {t[-1]:.3g}"
    return [_middle_slice(last, axes, across, title, labels) for across in (2, 1, 0)]


def _middle_slice(
    values: np.ndarray, axes: Any, across: int, title: str, labels: Labels = None
) -> Drawing:
    inside, others = ~np.isnan(values), tuple(axis for axis in range(3) if axis != across)
    middle = _middle(inside.sum(axis=others))
    title += f", {AXIS_NAMES[across]} = {axes[across][middle]:.3g}"
    names, plane_axes = [AXIS_NAMES[axis] for axis in others], [axes[axis] for axis in others]
    plane, labels = (
        values.take(middle, across),
        None if labels is None else labels.take(middle, across),
    )
    return partial(_space_map, names, plane_axes, plane, title, not inside.all(), labels)


def _middle(counts: np.ndarray) -> int:
    """The most central of the slices that have many points inside, given those `counts`."""
    median = np.searchsorted(np.cumsum(counts), counts.sum() / 2, side="right")
    large = np.flatnonzero(2 * counts >= counts.max())
    return int(large[np.abs(large - median).argmin()])


def _diagnostic_panels(file: Any, axes: Any) -> list[Drawing]:
    stored = file.get("diagnostics", {})
    data = {name: stored[name][:] for name in stored if name != "integrals"}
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

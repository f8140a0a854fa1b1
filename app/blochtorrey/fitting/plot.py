"""The data, the fit and the residuals."""

from pathlib import Path

import numpy as np

from blochtorrey.checks import AXIS_NAMES
from blochtorrey.fitting.data import Data
from blochtorrey.fitting.result import FitResult, data_in
from blochtorrey.output import figures

_MOST_CURVES = 8


def draw_fit(result: FitResult, b: np.ndarray | None, title: str, path: Path) -> None:
    """Plots `result` into `path`. Signals are drawn against their `b`."""
    data = data_in(result)
    name, along, curves = _arranged(data) if b is None else ("b (s/mm²)", b, {})
    with figures.figure(path, title, 2, 1) as (values, residuals):
        for number, (label, rows) in enumerate((curves or {"": np.arange(len(along))}).items()):
            rows, colour = rows[np.argsort(along[rows])], f"C{number}"
            sigmas = None if data.sigmas is None else data.sigmas[rows]
            points = {"fmt": "o", "markersize": 3, "elinewidth": 0.5, "color": colour}
            values.errorbar(along[rows], data.values[rows], sigmas, label=label or "data", **points)
            residuals.errorbar(along[rows], result.residuals[rows], sigmas, **points)
            style = {"color": colour} if curves else {"color": "k", "marker": "_", "linestyle": ""}
            values.plot(along[rows], result.fitted[rows], label=None if label else "fit", **style)
        residuals.axhline(0, color="0.5", linewidth=1)
        values.set(ylabel=data.quantity, title="Data and fit")
        residuals.set(xlabel=name, ylabel="data − fit", title="Residuals")
        values.legend(fontsize="small")
        for panel in (values, residuals):
            panel.ticklabel_format(scilimits=(-3, 4))


def _arranged(data: Data) -> tuple[str, np.ndarray, dict[str, np.ndarray]]:
    """A coordinate to draw against, and the rows of each curve if the others take few values."""
    names, columns = ["t", *AXIS_NAMES], np.column_stack([data.times, data.places])
    counts = [len(np.unique(np.delete(columns, n, 1), axis=0)) for n in range(columns.shape[1])]
    if min(counts) > _MOST_CURVES:
        return "t", data.times, {}
    axis = int(np.argmin(counts))
    others, which = np.unique(np.delete(columns, axis, 1), axis=0, return_inverse=True)
    name = names.pop(axis)
    labels = (
        ", ".join(f"{n} = {at:g}" for n, at in zip(names, each, strict=False)) for each in others
    )
    return (
        name,
        columns[:, axis],
        {text: np.flatnonzero(which == i) for i, text in enumerate(labels)},
    )

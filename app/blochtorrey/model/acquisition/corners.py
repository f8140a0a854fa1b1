"""The jumps and sharp bends of a waveform, told from curvature and from rounding."""

import itertools

import numpy as np

_MOST_CORNERS, _FEW_ROWS = 40, 100
# These are shares of the largest value. A smooth curve that is drawn to within _ROUGH bends by
# about 8 _ROUGH at each vertex, which is well below _SHARP.
_EXACT, _ROUGH, _SHARP = 1e-9, 0.008, 0.15
_SAME_TIME = 1e-12  # of the echo


def find_corners(times: np.ndarray, shapes: np.ndarray) -> tuple[float, ...]:
    if not shapes.any():
        return ()
    shapes = shapes / np.abs(shapes).max()
    if len(times) <= _FEW_ROWS:
        exact = _inner(times[_vertices(times, shapes, _EXACT)], times[-1])
        if len(exact) <= _MOST_CORNERS:
            return exact
    rows = _vertices(times, shapes, _ROUGH)
    bends = _bends(times[rows], shapes[rows])
    rows, bends = rows[1:-1][bends > _SHARP], bends[bends > _SHARP]
    if len(rows) > 0.9 * (len(times) - 2):  # a long train of trapezoids, given by its vertices
        return _inner(times[rows], times[-1])

    # Samples draw a jump as a ramp between two rows, and one level in its middle will do.
    runs = np.split(np.arange(len(rows)), np.flatnonzero(np.diff(rows) > 1) + 1)
    runs = [run for run in runs if len(run) and rows[run[-1]] > 1 and rows[run[0]] < len(times) - 2]
    runs.sort(key=lambda run: -bends[run].max())
    return _inner(np.sort([times[rows[run]].mean() for run in runs[:_MOST_CORNERS]]), times[-1])


def _inner(times: np.ndarray, echo: float) -> tuple[float, ...]:
    is_new = np.diff(times, prepend=0) > _SAME_TIME * echo
    return tuple(times[is_new & (times < (1 - _SAME_TIME) * echo)].tolist())


def _vertices(times: np.ndarray, shapes: np.ndarray, tolerance: float) -> np.ndarray:
    """Rows whose polygon is within `tolerance` of all the rows, by Douglas and Peucker's method."""

    def stray(first: int, last: int, limit: float) -> int | None:
        """The row that is farthest from the chord, if it is too far."""
        span = times[last] - times[first]
        if last - first < 2 or span == 0:
            return None
        share = (times[first + 1 : last, None] - times[first]) / span
        chord = shapes[first] + share * (shapes[last] - shapes[first])
        gaps = np.abs(shapes[first + 1 : last] - chord).max(axis=1)
        return first + 1 + int(gaps.argmax()) if gaps.max() > limit else None

    found, pending = [0], [len(times) - 1]
    while pending:
        row = stray(found[-1], pending[-1], tolerance / 2)
        if row is None:
            found.append(pending.pop())
        else:
            pending.append(row)
    kept = [0]  # noise, or a chord that was parallel to a plateau, leaves needless vertices
    for row, following in itertools.pairwise(found[1:]):
        if stray(kept[-1], following, tolerance) is not None:
            kept.append(row)
    return np.array([*kept, found[-1]])


def _bends(times: np.ndarray, shapes: np.ndarray) -> np.ndarray:
    """At each inner vertex, how far the shorter side departs from the line of the longer one."""
    steps, rises = np.diff(times)[:, None], np.diff(shapes, axis=0)
    crossed = rises[1:] * steps[:-1] - rises[:-1] * steps[1:]
    return np.abs(crossed / np.maximum(steps[:-1], steps[1:])).max(axis=1)

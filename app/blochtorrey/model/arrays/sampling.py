"""An array's values on a patch of any grid."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from blochtorrey.model.arrays.kinds import PinnedArray, VoxelArray, values_of
from blochtorrey.model.arrays.places import coordinates_of, slice_among
from blochtorrey.model.arrays.resampling import along_axis, linear_weights, resampled
from blochtorrey.model.patch import Patch


def sample_array(
    key: str,
    array: np.ndarray | PinnedArray,
    patch: Patch,
    t_final: float,
    nx: Sequence[int],
    is_cell_centred: Sequence[bool],
) -> np.ndarray:
    """An array's values on `patch`, resampled in space and time where the two don't coincide.

    The result broadcasts to the patch. `nx` and `is_cell_centred` are as for `coordinates_of`.
    """
    domain = [(points[0], points[-1]) for points in patch.axes]
    places = coordinates_of(key, array, domain, nx, patch.is_fitted, is_cell_centred)
    if 0 in patch.shape:
        return np.zeros(patch.shape)
    values = values_of(array)
    in_space = partial(_in_space, key, places)
    if isinstance(array, VoxelArray):
        in_space = partial(_in_voxels, array)
    if values.ndim == len(places):
        return in_space(values[None], None, patch)
    if isinstance(array, PinnedArray) and array.times is not None:
        weights = linear_weights(array.times, patch.coordinates["t"].ravel())
    elif len(values) == patch.nt + 1:
        weights = linear_weights(np.arange(patch.nt + 1.0), patch.levels)
    else:
        times = np.linspace(0, t_final, len(values))
        weights = linear_weights(times, patch.coordinates["t"].ravel())
    levels = np.unique(weights.indices)
    read = in_space(values, levels, patch)
    return np.asarray(weights[:, levels] @ read.reshape(len(levels), -1)).reshape(patch.shape)


def _in_voxels(
    array: VoxelArray, values: np.ndarray, levels: np.ndarray | None, patch: Patch
) -> np.ndarray:
    places = np.ix_(*(points[own] for points, own in zip(patch.axes, patch.box, strict=True)))
    wanted = [0] if levels is None else levels
    return np.array([array.image.sample(values[n], places) for n in wanted])


def _in_space(
    key: str,
    places: tuple[np.ndarray, ...],
    values: np.ndarray,
    levels: np.ndarray | None,
    patch: Patch,
) -> np.ndarray:
    """`values[levels]` at the patch's points. `levels` is None for steady data, which have one."""
    spans = [slice_among(*pair) for pair in zip(places, patch.axes, strict=True)]
    box = [
        slice(own.start - span.start, own.stop - span.start)
        for own, span in zip(patch.box, spans, strict=True)
        if span is not None and span.start <= own.start and own.stop <= span.stop
    ]
    if len(box) == len(places):
        block = values[(slice(None), *box)]
        return np.asarray(block if levels is None else block[levels], dtype=float)
    if places[0][0] > places[0][-1]:  # only a table's x can fall
        values, places = values[:, ::-1], (places[0][::-1],)
    may_average = patch.is_fitted and key != "exact"
    axes = [
        along_axis(along, patch.hats[axis], patch.box[axis], may_average)
        for axis, along in enumerate(places)
    ]
    if levels is not None:
        return resampled(values, levels, axes)
    first, *others = axes
    rows = np.arange(first.read.start, first.read.stop)
    return first.apply(resampled(values[0], rows, others), 0)[None]

"""Keys whose data are in files, written as { file = "name" }, and the frame that images share."""

import os
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from blochtorrey import checks
from blochtorrey.errors import InputError
from blochtorrey.model.arrays.kinds import PinnedArray, values_of
from blochtorrey.model.compartments import checked_compartments
from blochtorrey.model.label_image import is_whole
from blochtorrey.readers.arrays import (
    FOREIGN_ENDINGS,
    NIFTI_ENDINGS,
    has_ending,
    names_array_file,
    read_array,
)
from blochtorrey.readers.kinds import FileArray, ImageArray
from blochtorrey.readers.nifti import read_nifti
from blochtorrey.readers.placement import Placement

_SAME_SHAPE = 1.02  # the ratio up to which a domain has an image's proportions
_MOST_QUANTUM = 0.2  # of labels; a coarser step may be that of a map of fractions


def with_arrays(
    keys: Mapping[str, Any], names: Collection[str], folder: Path = Path()
) -> dict[str, Any]:
    """`keys`, with the files that those `names` give read from `folder`, and with a `domain`.

    The compartments' files are read too. NIfTI images are turned to lie as the region's does, or
    else as the first one does.
    """
    keys = dict(keys)
    if keys.get("compartments") is not None:
        keys["compartments"] = checked_compartments(keys["compartments"])
    slots, like = _slots(keys, names), next(placements_in(keys, names), None)
    regions = [(table, key) for table, key in slots if key == "region"]
    if keys.get("domain") is None:
        like = _placement_for_domain([table[key] for table, key in regions], folder)
        # The header's single precision would make 8e-6 into 7.9999999e-6.
        keys["domain"] = [(0, float(f"{size:.6g}")) for size in like.extent]
    dimension = len(checks.intervals(keys["domain"]))

    def read(key: str, value: Any) -> Any:
        nonlocal like
        if isinstance(value, list | tuple) and any(isinstance(item, Mapping) for item in value):
            return [read(key, item) for item in value]
        if isinstance(value, str) and names_array_file(value, folder):
            raise InputError(
                f'{key} is a file\'s name, not a formula; write {{ file = "{value}" }}'
            )
        if not isinstance(value, Mapping):
            return value
        if key == "region" and "array" in value:
            _require_keys(key, value, "array")
            return _as_region(np.array(value["array"]), value)
        array = read_array(folder / _path(key, value), dimension, key == "region", like)
        if isinstance(array, ImageArray) and key != "region":
            array.fills_domain = any(isinstance(table[k], ImageArray) for table, k in regions)
        like = like or getattr(array, "placement", None)
        return _as_region(array, value) if key == "region" else array

    for table, key in slots:
        table[key] = read(key, table[key])
    return keys


def _placement_for_domain(regions: Sequence[Any], folder: Path) -> Placement:
    """That of the first of the `regions` that is a NIfTI image."""
    for region in regions:
        if isinstance(region, Mapping) and "array" not in region:
            path = folder / _path("region", region)
            if has_ending(path, FOREIGN_ENDINGS):
                read_array(path, 1)  # which names the formats
            region = read_nifti(path, None) if has_ending(path, NIFTI_ENDINGS) else None
        if isinstance(region, ImageArray) and region.placement is not None:
            return region.placement
    raise InputError("the problem needs a domain, unless its region is a NIfTI image")


def placements_in(keys: Mapping[str, Any], names: Collection[str]) -> Iterator[Placement]:
    """Those of the NIfTI images that have been read, the region's first. All lie alike."""
    for table, key in _slots(keys, names):
        for item in table[key] if isinstance(table[key], list | tuple) else [table[key]]:
            array = item.given if isinstance(item, PinnedArray) else item
            if isinstance(array, ImageArray) and array.placement is not None:
                yield array.placement


def about_placements(
    placements: Sequence[Placement], domain: Sequence[Sequence[float]]
) -> list[str]:
    """Warnings about images that don't fit each other, or the `domain`."""
    if not placements:
        return []
    first, lengths = placements[0], np.ptp(domain, axis=1)
    warnings = [
        f"'{other.name}' and '{first.name}' don't cover the same space, yet each was made to fill "
        "the domain; resample one onto the other"
        for other in placements[1:]
        if first.is_oriented and other.is_oriented and not first.covers_same_space(other)
    ]
    is_long = np.array(first.shape)[list(first.order[: first.dimension])] > 1
    stretch, extent = (lengths / first.extent)[is_long], " by ".join(f"{s:g}" for s in first.extent)
    if stretch.size and stretch.max() > _SAME_SHAPE * stretch.min():
        warnings.append(
            f"by its voxels' sizes '{first.name}' is {extent} m, so the domain stretches it out of "
            "shape; give a domain in those proportions, or none if the image is the region"
        )
    elif not first.has_unit and np.allclose(lengths, first.extent, rtol=1e-5, atol=0):
        warnings.append(f"'{first.name}' names no unit, so it was taken to be in mm: {extent} m")
    return list(dict.fromkeys(warnings))


def _slots(keys: Mapping[str, Any], names: Collection[str]) -> list[tuple[Any, str]]:
    """Each of the `names` that the problem or a compartment sets, with its table. Regions lead."""
    tables = (keys, *(keys.get("compartments") or ()))
    slots = [(table, key) for table in tables for key in table if key in names]
    return sorted(slots, key=lambda slot: slot[1] != "region")


def _path(key: str, table: Mapping[str, Any]) -> Path:
    _require_keys(key, table, "file")
    return Path(table["file"])


def _require_keys(key: str, table: Mapping[str, Any], source: str) -> None:
    others = table.keys() - ({source, "label", "smooth"} if key == "region" else {source})
    if others or not (source == "array" or isinstance(table.get(source), str | os.PathLike)):
        options = ", label = 2, smooth = true" * (key == "region")
        unknown = "".join(f", with no {name}" for name in others)
        raise InputError(f'{key} must name its array as {{ file = "name.npy"{options} }}{unknown}')


def _as_region(array: np.ndarray, table: Mapping[str, Any]) -> np.ndarray:
    """An image, as the `label` and `smooth` of its `table` make it."""
    array = _labels(array, table.get("label"), table.get("file", "array"))
    if (smooth := table.get("smooth")) is None:
        return array
    if not isinstance(smooth, bool | np.bool_):
        raise InputError(f"smooth must be true or false, not {smooth!r}")
    marked = array if isinstance(array, FileArray) else array.view(FileArray)
    marked.smooth = bool(smooth)
    return marked


def _labels(array: np.ndarray, label: Any, name: object) -> np.ndarray:
    """A region's `array`, with only the voxels that have the `label`, or one of a list of them."""
    if isinstance(array, ImageArray) and 0 < array.quantum <= _MOST_QUANTUM:
        whole = np.rint(array)
        np.copyto(array, whole, where=np.abs(array - whole) <= 0.51 * array.quantum)
    if label is None:
        return array
    if not isinstance(array, FileArray):  # it may be mapped from its file
        array = np.array(array)
    values = np.asarray(values_of(array))
    wanted = [checks.number_in("label", each) for each in np.ravel(np.array(label, object))]
    labels = np.where(is_whole(values), np.rint(values.astype(float)), values)
    for missing in np.setdiff1d(wanted, labels):
        present = [f"{value:.10g}" for value in np.unique(labels)]
        listed = ", ".join(present[:12]) + ", ..." * (len(present) > 12)
        raise InputError(f"'{name}' has no voxel with the label {missing:.10g}; it has {listed}")
    values[...] = np.where(np.isin(labels, wanted), np.where(labels == 0, 1, labels), 0)
    return array

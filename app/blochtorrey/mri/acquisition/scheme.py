"""An acquisition, as users give it."""

import math
import os
import reprlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from blochtorrey import checks
from blochtorrey.errors import InputError
from blochtorrey.mri.acquisition import sequences
from blochtorrey.mri.acquisition.protocol import Protocol, require_few_rows
from blochtorrey.mri.acquisition.scheme_files import (
    blocks_of,
    read_camino,
    read_fsl,
    read_mrtrix,
    table_of,
)
from blochtorrey.mri.acquisition.waveform import B_UNIT
from blochtorrey.mri.acquisition.waveform_file import read_waveform
from blochtorrey.readers.placement import Placement

GAMMA = 267.513e6  # of the proton in water, in rad/s/T
FileName = str | os.PathLike[str]


@dataclass(frozen=True)
class _Content:
    measurements: Protocol
    warnings: Sequence[str] = ()
    strongest_gradient: float | None = None  # None if b-values set the strengths
    frame: str | None = None  # of an image, in which a file gives directions; None is the problem's


class Scheme:
    """The measurements of an acquisition: two rectangular pulses each, or a sampled waveform.

    All is in SI units but b, which is in s/mm². The arguments broadcast against each other, and
    the measurements are in the order of the result, row by row. `len(scheme)` counts them.

    Args:
        bvalues: b ≥ 0. It sets γg, so γ is not needed.
        directions: A vector, or an array of them along its last axis; None means x. They are
            normalised, and missing components are 0. A zero vector with b ≤ 50 means b = 0.
        small_delta: δ, the length of each pulse.
        big_delta: Δ ≥ δ, the time from the start of one pulse to the start of the other.
        echo_time: TE, which is Δ + δ by default. The pulses are centred about TE/2.

    Example:
        Scheme([0, 1000, 3000], [1, 0, 0], small_delta=0.01, big_delta=0.04)
        Scheme([[1000], [3000]], np.eye(3), 0.01, 0.04)  # two shells of three directions
    """

    def __init__(
        self,
        bvalues: ArrayLike,
        directions: ArrayLike | None,
        small_delta: ArrayLike,
        big_delta: ArrayLike,
        echo_time: ArrayLike | None = None,
    ) -> None:
        vectors = _vectors("directions", [1] if directions is None else directions)
        given = {
            "bvalues": _numbers("bvalues", bvalues),
            "directions": vectors[..., 0],
            "small_delta": _numbers("small_delta", small_delta),
            "big_delta": _numbers("big_delta", big_delta),
            "echo_time": _numbers("echo_time", 0 if echo_time is None else echo_time),
        }
        try:
            shape = np.broadcast_shapes(*(values.shape for values in given.values()))
        except ValueError:
            shapes = ", ".join(f"{key} {v.shape}" for key, v in given.items() if v.ndim)
            raise InputError(f"the numbers of values don't broadcast: {shapes}") from None
        require_few_rows(math.prod(shape), "the scheme")
        b, _, small, big, echo = (np.broadcast_to(v, shape).ravel() for v in given.values())
        vectors = np.broadcast_to(vectors, (*shape, 3)).reshape(-1, 3)
        if b.any() and not vectors.any():
            raise InputError("the direction must not be 0")
        self._content = _Content(sequences.pulsed(b, vectors, small, big, echo, _numbered))

    @classmethod
    def from_camino(
        cls,
        path: FileName,
        gamma: float = GAMMA,
        *,
        small_delta: ArrayLike | None = None,
        big_delta: ArrayLike | None = None,
        echo_time: ArrayLike | None = None,
    ) -> Self:
        """Reads a Camino scheme of the version STEJSKALTANNER, BVECTOR or GRADIENT_WAVEFORM.

        `gamma` is in rad/s/T. The times are for BVECTOR alone, whose rows have none.
        """
        gamma, file = _checked_gamma(gamma), _path("path", path)
        version, rows = read_camino(file)
        if version == "BVECTOR":
            if small_delta is None or big_delta is None:
                raise InputError(f"'{path}' holds no times, so give small_delta and big_delta")
            table = table_of(file, rows, version)
            vectors, b = table[:, :3], table[:, 3] * np.nan_to_num(table[:, :3]).any(axis=1)
            b = b / B_UNIT if b.max() >= B_UNIT else b  # the format leaves its unit open
            return cls._of_vectors(b, vectors, (small_delta, big_delta, echo_time), path, "voxel")
        if any(time is not None for time in (small_delta, big_delta, echo_time)):
            raise InputError(f"'{path}' has times of its own, so give no others with it")
        if version == "GRADIENT_WAVEFORM":
            blocks = [blocks_of(file, row) for row in rows]
            played = sequences.in_blocks(blocks, gamma)
            warnings = [t for each in played.waveforms for t in sequences.refocusing_warnings(each)]
            return cls._of(played, warnings[:1], max(np.abs(g).max() for _, g in blocks), "voxel")
        table = table_of(file, rows, version)
        vectors, (g, big, small, echo) = table[:, :3], table[:, 3:].T

        def place(row: int) -> str:
            return f"'{path}', line {rows[row].line}: "

        sequences.require_non_negative(place, g=g, small_delta=small, big_delta=big)
        cause = "|g| = {} needs a pulse, but delta is 0; for narrow pulses use a short one"
        g = g * np.nan_to_num(vectors).any(axis=1)  # Camino takes a zero direction as unweighted
        sequences.require((small > 0) | (g == 0), place, cause, g)
        b = (gamma * g * small) ** 2 * np.abs(big - small / 3) / B_UNIT
        measurements = sequences.pulsed(b, vectors, small, big, echo, place)
        warnings = sequences.length_warnings(vectors[b > 0], str(path))
        return cls._of(measurements, warnings, g.max(), "voxel")

    @classmethod
    def from_fsl(
        cls,
        bval: FileName,
        bvec: FileName,
        small_delta: ArrayLike,
        big_delta: ArrayLike,
        echo_time: ArrayLike | None = None,
    ) -> Self:
        """Reads FSL's files of b-values and directions, which hold no times."""
        b, vectors = read_fsl(_path("bval", bval), _path("bvec", bvec))
        return cls._of_vectors(b, vectors, (small_delta, big_delta, echo_time), bvec, "fsl")

    @classmethod
    def from_mrtrix(
        cls,
        path: FileName,
        small_delta: ArrayLike,
        big_delta: ArrayLike,
        echo_time: ArrayLike | None = None,
    ) -> Self:
        """Reads MRtrix's gradient table, whose rows are x y z b, along the scanner's axes."""
        table = table_of(file := _path("path", path), read_mrtrix(file), "BVECTOR")
        vectors, b, lengths = table[:, :3], table[:, 3], np.linalg.norm(table[:, :3], axis=1)
        # As in MRtrix, vectors that are clearly not of length 1 scale their b-values.
        if (np.abs(lengths[lengths > 0] ** 2 - 1) > 0.01).any():
            b = b * np.nan_to_num(lengths) ** 2
        units = vectors / np.where(lengths > 0, lengths, 1)[:, None]
        return cls._of_vectors(b, units, (small_delta, big_delta, echo_time), path, "scanner")

    @classmethod
    def _of_vectors(
        cls,
        b: np.ndarray,
        vectors: np.ndarray,
        times: tuple[Any, Any, Any],
        path: FileName,
        frame: str,
    ) -> Self:
        warnings = sequences.length_warnings(vectors[b > 0], str(path))
        return cls._of(measurements_of(cls(b, vectors, *times)), warnings, None, frame)

    @classmethod
    def from_waveform(
        cls,
        times: ArrayLike | FileName,
        gradients: ArrayLike | None = None,
        *,
        bvalues: ArrayLike | None = None,
        direction: ArrayLike | None = None,
        gamma: float = GAMMA,
    ) -> Self:
        """A sampled effective gradient, which is linear between its samples.

        Args:
            times: From the excitation at 0 to the echo. A repeated time is a jump. In place of
                both arrays, this may name a CSV file whose columns are t and the components.
            gradients: In T/m, with one value or up to three components for each time.
            bvalues: The waveform is scaled to each of these. Without them it is played once.
            direction: That of a waveform with one component; x by default.
            gamma: In rad/s/T.
        """
        if gradients is None:
            t, g = read_waveform(_path("without gradients, times", times), bvalues is not None)
        else:
            t, g = _numbers("times", times), _numbers("gradients", gradients)
        vector = None if direction is None else _vectors("direction", direction)
        gamma = _checked_gamma(gamma)
        played = Protocol.of(
            [sequences.sampled(t, g[:, None] if g.ndim == 1 else g, vector, gamma)]
        )
        warnings = sequences.refocusing_warnings(played.waveforms[0])
        if bvalues is None:
            return cls._of(played, warnings, np.abs(g).max())
        b = _numbers("bvalues", bvalues).ravel()
        require_few_rows(len(b), "the scheme")
        sequences.require_non_negative(_numbered, b=b)
        return cls._of(sequences.scaled(played, b), warnings)

    @classmethod
    def _of(cls, *content: Any) -> Self:
        scheme = cls.__new__(cls)
        scheme._content = _Content(*content)
        return scheme

    def __len__(self) -> int:
        return len(self._content.measurements)

    def __repr__(self) -> str:
        largest = self._content.measurements.b.max()
        return f"<Scheme of {len(self)} measurements, with b up to {largest:g} s/mm^2>"


def measurements_of(scheme: Scheme) -> Protocol:
    if not isinstance(scheme, Scheme):
        raise InputError(f"scheme must be a blochtorrey.Scheme, not {type(scheme).__name__}")
    return scheme._content.measurements


def along_axes_of(scheme: Scheme, placement: Placement | None) -> Protocol:
    """The measurements, with their gradients along the axes of a problem that has that image."""
    measurements, frame = measurements_of(scheme), scheme._content.frame
    if placement is None or frame is None:
        return measurements
    turn = placement.to_problem(frame)
    return replace(measurements, amplitudes=measurements.amplitudes @ turn.T)


def scheme_warnings(scheme: Scheme) -> list[str]:
    """Warnings about what is odd in the scheme, though it can be solved."""
    return list(scheme._content.warnings)


def strongest_gradient(scheme: Scheme) -> float | None:
    """The largest |g| that was given, or None if b-values were given instead."""
    return scheme._content.strongest_gradient


def _numbered(row: int) -> str:
    return f"measurement {row + 1}: "


def _path(key: str, value: Any) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"{key} must name a file, not {reprlib.repr(value)}")
    return Path(value)


def _numbers(key: str, value: Any) -> np.ndarray:
    try:
        array = np.asarray(value)
    except ValueError:
        array = np.array(None)
    if array.dtype.kind not in "iuf" or not array.size:
        raise InputError(f"{key} must be one or more real numbers, not {reprlib.repr(value)}")
    return array.astype(float)


def _checked_gamma(gamma: float) -> float:
    gamma = checks.number_in("gamma", gamma, 0, 1e20)
    if abs(2 * np.pi * gamma / GAMMA - 1) < 0.005:
        raise InputError(
            f"gamma = {gamma:g} seems to be in Hz/T; give it in rad/s/T, 2π times that"
        )
    return gamma


def _vectors(key: str, value: Any) -> np.ndarray:
    """One vector or an array of them, padded with zeros to three components."""
    array = np.atleast_1d(_numbers(key, value))
    if array.shape[-1] > 3:
        raise InputError(f"{key} must have at most 3 components, not {array.shape[-1]}")
    return np.pad(array, [(0, 0)] * (array.ndim - 1) + [(0, 3 - array.shape[-1])])

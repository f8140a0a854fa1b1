"""The records in data/records, and what it means to agree with one.

A record has `facts`, which are JSON, and arrays. A large array is kept as a sample of its values,
the means of blocks that cover all of them, and a checksum of where it is NaN.
"""

import json
import math
import re
import zlib
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pytest

DATA = Path(__file__).parent / "data"
SAMPLES, BLOCKS = 256, 48

# Messages, times, memory, round-off and what PETSc was built with: only the type must stay.
TYPE_ONLY = {
    *("advice", "note", "message", "warnings", "residual", "factor_package"),
    *("seconds", "estimate_seconds", "peak_memory_mb"),
}
# The one note that runs have gained since they were recorded.
LATER_NOTE = "the gradients have parts along [^;]*; extruded = true [^;]*"
# These may fall, and rise only as far as round-off can move them.
COUNTS = {"iterations", "start_iterations", "newton_iterations", "time_functions"}
# Relative and absolute tolerances, by the start of a field's name. The first that fits applies.
TOLERANCES = {
    "error_estimate": (2e-2, 1e-8),
    "error_": (1e-5, 1e-8),
    "difference": (1e-5, 1e-7),
    "order_": (0, 1e-3),
    "cond_": (1e-3, 0),
    "adc": (1e-5, 1e-16),
    "signal": (0, 1e-8),
    "unweighted": (0, 1e-8),
    "phase": (0, 1e-6),
    "direction": (0, 1e-12),
    "": (1e-12, 0),
}


@dataclass
class Observed:
    """What a run gave. `exact` arrays, such as points and times, don't depend on a solver."""

    facts: dict
    arrays: dict = field(default_factory=dict)
    exact: dict = field(default_factory=dict)


def path_of(name):
    return DATA / "records" / f"{name}.npz"


def digest(array):
    """The layout of an array, and numbers that move no further than its values do."""
    array = np.asarray(array)
    is_nan = np.isnan(array)
    layout = [list(array.shape), array.dtype.kind, zlib.crc32(np.packbits(is_nan).tobytes())]
    values = array[~is_nan]
    if values.size <= SAMPLES + BLOCKS:
        return layout, values
    # Steps of the golden ratio fall in step with no axis.
    picks = (np.arange(SAMPLES) * (math.sqrt(5) - 1) / 2 % 1 * values.size).astype(int)
    means = [block.mean() for block in np.array_split(values, BLOCKS)]
    return layout, np.concatenate([values[picks], means, [np.abs(values).max()]])


def write(name, observed):
    digests = {key: digest(a) for key, a in (observed.arrays | observed.exact).items()}
    layouts = {key: layout for key, (layout, _) in digests.items()}
    header = json.dumps({"facts": observed.facts, "layouts": layouts}).encode()
    with path_of(name).open("xb") as file:
        arrays = {key: values for key, (_, values) in digests.items()}
        np.savez_compressed(file, header=np.frombuffer(header, np.uint8), **arrays)


def read(name):
    """The facts, and each array's digest."""
    with np.load(path_of(name)) as file:
        header = json.loads(file["header"].tobytes())
        return header["facts"], {key: (it, file[key]) for key, it in header["layouts"].items()}


def check(name, observed, tolerance=1e-8, free=()):
    """The fields named in `free` need keep only their type."""
    facts, digests = read(name)
    for key, (layout, values) in digests.items():
        new_layout, new_values = digest((observed.arrays | observed.exact)[key])
        assert new_layout == layout, f"{key}: the shape, the type or the NaNs have changed"
        if key in observed.exact:
            check_exact(new_values, values, key)
        else:
            check_close(new_values, values, tolerance, key)
    check_facts(json.loads(json.dumps(observed.facts)), facts, free)


def check_close(new, old, tolerance, where):
    assert new.shape == old.shape, where
    assert np.array_equal(np.isnan(new), np.isnan(old)), f"{where}: the NaNs have changed"
    scale, change = (np.nan_to_num(np.abs(a)).max(initial=0) for a in (old, new - old))
    assert change <= tolerance * scale, f"{where} is off by {change:.2e} in {scale:.2e}"


def check_exact(new, old, where):
    """Times are compared one by one, since graded levels span many orders."""
    floor = 0 if where == "t" else 1e-13 * np.abs(old).max(initial=0)
    np.testing.assert_allclose(new, old, rtol=1e-10, atol=floor, err_msg=where)


def check_facts(new, old, free=(), where="facts", key="", type_only=False):
    """All that `old` holds must be in `new`, which may have more fields."""
    said = f"{where} was {old!r} and is {new!r}"
    if key == "note" and old is None and re.fullmatch(LATER_NOTE, str(new)):
        return
    assert type(new) is type(old), said
    type_only = type_only or key in TYPE_ONLY or key in free
    if isinstance(old, dict):
        assert not old.keys() - new.keys(), f"{where} has lost {sorted(old.keys() - new.keys())}"
        for name in old:
            check_facts(new[name], old[name], free, f"{where}.{name}", name, type_only)
    elif type_only:
        return
    elif isinstance(old, list):
        assert len(new) == len(old), said
        for index, pair in enumerate(zip(new, old, strict=True)):
            check_facts(*pair, free, f"{where}[{index}]", key)
    elif key in COUNTS and old:
        # Round-off moves a long iteration by a larger share than a short one.
        assert new <= old + 1 + old // (10 if old < 25 else 4), said
    elif key == "reason" and str(old).startswith("CONVERGED"):  # any test may be met first
        assert new.startswith("CONVERGED"), said
    elif isinstance(old, float):
        relative, absolute = next(it for start, it in TOLERANCES.items() if key.startswith(start))
        if key == "phase":  # round-off decides between π and −π
            new = old + math.remainder(new - old, math.tau)
        assert new == pytest.approx(old, rel=relative, abs=absolute), said
    else:
        assert new == old, said

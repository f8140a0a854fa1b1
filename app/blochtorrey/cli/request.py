"""The problem and grid that the options ask for."""

import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from blochtorrey.accuracy.first_grid import first_counts
from blochtorrey.errors import InputError
from blochtorrey.model import examples, problem_file
from blochtorrey.model.boundary.option import boundary_from_text
from blochtorrey.model.problem import (
    DIFFUSION_FORMS,
    ERROR_NORMS,
    SPACE_MESHES,
    TIME_MESHES,
    Problem,
    coefficient_keys,
    data_of,
    is_graded,
)
from blochtorrey.model.sizes import Sizes
from blochtorrey.readers.arrays import names_array_file
from blochtorrey.runtime.options import Options
from blochtorrey.runtime.petsc import Comm, reading_inputs

_DEFAULT_SIZE = 64


@dataclass(frozen=True)
class Request:
    """A problem from -example or -problem, with its `name` for titles and any sizes given."""

    problem: Problem
    example: str | None
    name: str
    nx: Any  # None where neither the options nor the file say
    nt: Any

    def sizes(self, nx: int = _DEFAULT_SIZE, nt: int = _DEFAULT_SIZE) -> Sizes:
        """The sizes that were given, with `nx` and `nt` as defaults."""
        given = (
            self._usual_nx(nx) if self.nx is None else self.nx,
            nt if self.nt is None else self.nt,
        )
        return Sizes.checked(self.problem, *given)

    def _usual_nx(self, nx: int) -> int | tuple[int, ...]:
        region = data_of(self.problem).boundary.region
        return (
            nx if region is None or region.voxels is None else first_counts(self.problem, nx // 2)
        )

    def asked(self) -> tuple[Any, Any]:
        """nx and nt, each None if it is left to the problem's tolerance."""
        if self.problem.tolerance is not None:
            return self.nx, self.nt
        sizes = self.sizes()
        return sizes.nx, sizes.nt

    def describe(self, sizes: Sizes | None = None) -> str:
        problem = self.problem
        beta = problem.beta if isinstance(problem.beta, list | tuple) else [problem.beta]
        text = f"{self.name}: alpha {problem.alpha:g}, beta {','.join(f'{b:g}' for b in beta)}"
        if sizes is not None:
            text += f", nx {','.join(map(str, sizes.nx))}, nt {sizes.nt}"
        meshes = (problem.space_mesh, "graded" if is_graded(problem) else None)
        return ", ".join([text, *(mesh for mesh in meshes if mesh in ("fitted", "graded"))])


def read_request(
    comm: Comm, defaults: dict[str, Any] | None = None, options: Options | None = None
) -> Request:
    """The problem of -example or -problem, with the options overriding its keys. Collective."""
    with reading_inputs(comm):
        options = options or Options()
        name, path = options.choice("example", examples.EXAMPLE_NAMES), options.text("problem")
        if (name is None) == (path is None):
            allowed = ", ".join(examples.EXAMPLE_NAMES)
            raise InputError(f"give either -example ({allowed}) or -problem FILE.toml")
        keys = _overrides(options)
        faces = keys.pop("boundary", None)
        if path is not None:
            keys = problem_file.read_keys(Path(path), keys, defaults)
        else:
            keys = problem_file.with_image_options(keys)
        dimension = len(keys.get("domain") or examples.example(name or "").domain)
        if faces is not None:
            keys["boundary"] = boundary_from_text(
                faces, keys.get("boundary"), dimension, "region" in keys
            )
        nx, nt = keys.pop("nx", None), keys.pop("nt", None)
        if name is None:
            return Request(Problem(**keys), None, Path(path).name, nx, nt)
        return Request(examples.example(name, **keys), name, f"Example {name}", nx, nt)


def _overrides(options: Options) -> dict[str, Any]:
    keys = {key: options.number(key) for key in ("alpha", "t_final", "grading", "tolerance")}
    keys |= {key: options.text(key) for key in ("kappa", "initial", "source", "reaction", "exact")}
    keys |= {
        key: options.text(key) for key in ("boundary", "region", "t2", *coefficient_keys(Problem))
    }
    keys["diffusion_form"] = options.choice("diffusion_form", DIFFUSION_FORMS)
    keys["nx"], keys["nt"] = options.integers("nx", 2), options.integer("nt", 2)
    keys["time_mesh"] = options.choice("time_mesh", TIME_MESHES)
    keys["space_mesh"] = options.choice("space_mesh", SPACE_MESHES)
    keys |= {key: options.numbers(key) for key in ("beta", "times", "breaks", "probes")}
    keys["error_norm"] = options.choice("error_norm", ERROR_NORMS)
    keys["region_label"] = options.numbers("region_label")
    keys |= {key: options.flag(key) for key in ("region_smooth", "extruded") if options.has(key)}
    keys |= {
        key: _parsed(key, options.text(key))
        for key in ("compartments", "permeability", "parameters")
    }
    if keys["kappa"] is not None and "(" not in keys["kappa"]:
        keys["kappa"] = [_number_or_formula(part) for part in keys["kappa"].split(",")]
    keys |= {key: _with_files(keys[key]) for key in problem_file.MAY_BE_FILES}
    for key in ("beta", "kappa"):
        if isinstance(keys[key], list) and len(keys[key]) == 1:
            keys[key] = keys[key][0]
    if (ends := options.numbers("domain")) is not None:
        keys["domain"] = [ends[i : i + 2] for i in range(0, len(ends), 2)]
    return {key: value for key, value in keys.items() if value is not None}


def _parsed(key: str, text: str | None) -> Any:
    """A number, a list of name=number, or a value as a problem file writes it."""
    if text is None:
        return None
    if text.lstrip().startswith(("[", "{")):
        try:
            return tomllib.loads(f"value = {text}")["value"]
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            raise InputError(f"-{key} is not valid TOML: {error}") from None
    if "=" not in text:
        return _number_or_formula(text)
    pairs = (pair.partition("=") for pair in text.split(","))
    return {name.strip(): _number_or_formula(value) for name, _, value in pairs}


def _with_files(value: Any) -> Any:
    """An option's `value`, with each file's name as the table that a problem file would hold."""
    if isinstance(value, list):
        return [_with_files(item) for item in value]
    is_file = isinstance(value, str) and names_array_file(value)
    return {"file": Path(value.strip()).absolute()} if is_file else value


def _number_or_formula(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text

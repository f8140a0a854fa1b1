"""PETSc's options files, plain or YAML, read into command-line words.

PETSc's own reader knows no byte-order mark or UTF-16, follows a file that includes itself for
ever, and fails on rank 0 alone, which hangs the others.
"""

import re
import shlex
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import yaml

from blochtorrey.errors import InputError
from blochtorrey.model.text_file import read_text

SHIPPED = Path(__file__).parents[1] / "petsc_options"
_INCLUDES = ("-options_file", "-options_file_yaml")
_NAME = re.compile(r"-(?!inf(inity)?$|nan$)[a-z]", re.I)
_LONG_NAME = re.compile(r"-\w\w+(=.*)?")
_FORMULAS = ("-initial", "-source", "-reaction", "-exact", "-kappa")
_DASHES = "\N{EN DASH}\N{EM DASH}\N{MINUS SIGN}"

Option = tuple[str, str]  # name with its dash, and value; "" for a bare flag


def shipped_names() -> list[str]:
    return sorted(path.name for path in SHIPPED.glob("*.opts"))


def find(name: str, beside: Path | None = None) -> Path:
    """Looks here, then beside the including file, then among the shipped files."""
    places = [Path(name), *([beside.parent / name] if beside else [])]
    if str(Path(name).parent) in (".", SHIPPED.name):
        places += [SHIPPED / Path(name).name, SHIPPED / f"{Path(name).name}.opts"]
    for place in places:
        if place.exists() and not place.is_dir():
            return place
    raise InputError(
        f"can't find the options file '{name}'; the shipped ones are {', '.join(shipped_names())}"
    )


def paired(words: Sequence[str], where: str) -> list[Option]:
    """Names with their values. `--name` and `-name=value` are taken as PETSc's `-name value`."""
    options: list[Option] = []
    wants_value = False
    for word in words:
        plain = re.sub(f"^(--|[{_DASHES}])", "-", word)
        is_formula = wants_value and options[-1][0] in _FORMULAS and not _LONG_NAME.fullmatch(plain)
        if _NAME.match(plain) and not is_formula:
            name, equals, value = plain.partition("=")
            if name != "".join(name.split()):
                raise InputError(f"'{word}' {where} is not the name of an option")
            options.append((name, value))
            wants_value = not equals
        elif wants_value:
            options[-1] = (options[-1][0], word)
            wants_value = False
        else:
            after = f" after {' '.join(options[-1]).strip()}" if options else ""
            hint = (
                "give it as -problem FILE" if word.endswith(".toml") else "options begin with '-'"
            )
            raise InputError(
                f"unexpected '{word}'{after} {where}; {hint}, lists are joined by commas "
                "alone, and a value with spaces needs quotes"
            )
    return options


def split_line(line: str, where: str) -> list[str]:
    reader = shlex.shlex(line, posix=True)
    reader.whitespace_split, reader.escape = True, ""
    try:
        return list(reader)
    except ValueError as error:
        raise InputError(f"{error} {where}") from None


def expanded(options: Sequence[Option], parents: tuple[Path, ...] = ()) -> list[Option]:
    """Each included file replaced by its options, in place: as in PETSc, the last setting wins."""
    result: list[Option] = []
    for name, value in options:
        if name.lower() not in _INCLUDES:
            result.append((name, _unlike_an_option(value) if name in _FORMULAS else value))
            continue
        if not value:
            raise InputError(f"{name} needs the name of a file")
        path = find(value, parents[-1] if parents else None)
        if path.resolve() in parents:
            raise InputError(f"the options file '{path}' includes itself")
        is_yaml = name.lower().endswith("yaml") or path.suffix.lower() in (".yaml", ".yml")
        read = _read_yaml if is_yaml else _read_plain
        result += expanded(read(path, read_text(path, "options file")), (*parents, path.resolve()))
    return result


def _unlike_an_option(formula: str) -> str:
    """PETSc takes any word such as -u for the name of an option."""
    return re.sub(r"(^|\s)-(?=[A-Za-z])", r"\1- ", formula)


def as_dictionary(name: str, option: str = "options_file") -> dict[str, str]:
    return {key[1:].lower(): value for key, value in expanded([(f"-{option}", name)])}


def shipped(name: str) -> dict[str, str]:
    """Our own file of that name, even where the user has one too."""
    return as_dictionary(str(SHIPPED / name))


def _read_plain(path: Path, text: str) -> list[Option]:
    options = []
    for number, line in enumerate(text.split("\n"), start=1):
        where = f"in '{path}', line {number}"
        if not line.lstrip().startswith(("%", "!")):
            options += paired(split_line(line, where), where)
    return options


def _read_yaml(path: Path, text: str) -> list[Option]:
    try:
        tree = yaml.load(text, yaml.BaseLoader) or {}  # this loader makes nothing but strings
        if isinstance(tree, dict | list):
            return list(_flattened(tree, ""))
    except (yaml.YAMLError, RecursionError, TypeError, AttributeError) as error:
        cause = " ".join(str(error).split())
        raise InputError(f"the options file '{path}' is not valid YAML: {cause}") from None
    raise InputError(f"the options file '{path}' must hold 'name: value' lines")


def _flattened(node: Any, name: str) -> Iterator[Option]:
    """PETSc's rules: nested keys are joined by '_', lists by commas, and '$$' starts a comment."""
    if isinstance(node, dict):
        for key, child in node.items():
            part = "" if key == "<<" else key.partition("$$")[0].lstrip("-")
            if not key.startswith("$$"):
                yield from _flattened(child, "_".join(filter(None, (name, part))))
    elif isinstance(node, list) and (not name or any(isinstance(item, dict) for item in node)):
        for item in node:
            yield from _flattened(item if isinstance(item, dict) else {item: ""}, name)
    else:
        value = ",".join(node) if isinstance(node, list) else node
        yield f"-{name}", "" if value in ("null", "~") else value

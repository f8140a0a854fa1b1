"""Options from the command line and from files, expanded into plain names and values.

PETSc's own reader can't be used. It opens included files itself, knows no byte-order mark or
UTF-16, follows a file that includes itself for ever, and fails on rank 0 alone, which hangs the
others. It also takes only one option on a line. The tests compare the two on the same files.
"""

import os
import re
import shlex
from collections.abc import Mapping, Sequence
from pathlib import Path

from blochtorrey.errors import InputError
from blochtorrey.readers.text import read_text
from blochtorrey.runtime.options_yaml import Option, read_yaml

SHIPPED = Path(__file__).parents[1] / "petsc_options"
_INCLUDES = ("options_file", "options_file_yaml")
_DIRECTIVES = (*_INCLUDES, "options_string_yaml", "prefix_push", "prefix_pop")
_YAML_SUFFIXES, _YAML_OPENINGS = (".yaml", ".yml", ".json"), ("%YAML ", "---")
_NAME = re.compile(r"-(?!inf(inity)?$|nan$)[a-z]", re.I)
_LONG_NAME = re.compile(r"-\w\w+(=.*)?")
_FORMULAS = ("-initial", "-source", "-reaction", "-exact", "-kappa")
_DASHES = "\N{EN DASH}\N{EM DASH}\N{MINUS SIGN}"


def shipped_names() -> list[str]:
    return sorted(path.name for path in SHIPPED.glob("*.opts"))


def find(name: str, beside: Path | None = None) -> Path:
    """The options file `name`: in the working folder, beside the including file, or shipped."""
    names = [name, os.path.expandvars(name)]
    places = [*map(Path, names), *(beside.parent / each for each in names if beside)]
    if str(Path(name).parent) in (".", SHIPPED.name):
        places += [SHIPPED / Path(name).name, SHIPPED / f"{Path(name).name}.opts"]
    for place in places:
        if os.path.exists(place) and not place.is_dir():
            return place
    raise InputError(
        f"can't find the options file '{name}'; the shipped ones are {', '.join(shipped_names())}"
    )


def paired(words: Sequence[str], where: str) -> list[Option]:
    """Pairs `words` into (name, value). `--name` and `-name=value` count as `-name value`."""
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


def expanded(options: Sequence[Option]) -> dict[str, str]:
    """The options' values by name, with included files, prefixes and aliases expanded.

    Names are in lower case and without the dash. As in PETSc, the last setting wins.
    """
    reader = _Reader()
    reader.take(options, ())
    if reader.prefixes:
        raise InputError(f"-prefix_push {reader.prefixes[-1]} has no -prefix_pop")
    return reader.values


def as_dictionary(name: str, option: str = "options_file") -> dict[str, str]:
    """The expanded options of the file `name`, read as `-option name` would read it."""
    return expanded([(f"-{option}", name)])


def shipped(name: str) -> dict[str, str]:
    """The options in the shipped file `name`, even if the user has a file of that name too."""
    return as_dictionary(str(SHIPPED / name))


def as_text(options: Mapping[str, str], comment: str) -> str:
    """An options file that holds those `options`, under a `comment`."""
    quoted = (f'"{value}"' if re.search(r"[\s#']", value) else value for value in options.values())
    lines = (f"-{name} {value}".rstrip() for name, value in zip(options, quoted, strict=True))
    return "".join(f"{line}\n" for line in (f"# {' '.join(comment.split())}", *lines))


class _Reader:
    """Accumulates options. Prefixes and aliases last beyond the file that sets them."""

    def __init__(self) -> None:
        self.values: dict[str, str] = {}
        self.prefixes: list[str] = []
        self._aliases: dict[str, str] = {}

    def take(self, options: Sequence[Option], parents: tuple[Path, ...]) -> None:
        """Adds `options` in order. `parents` are the files being read, outermost first."""
        where = f" in '{parents[-1]}'" if parents else ""
        for label, value in options:
            name = label[1:].lower()
            if name in _INCLUDES:
                self._include(name, value, parents)
            elif name == "options_string_yaml":
                self.take(read_yaml(value, f"{label}{where}"), parents)
            elif name == "prefix_push":
                if not re.fullmatch(r"[A-Za-z]\S*", "".join(self.prefixes) + value) or not value:
                    raise InputError(f"{label}{where} needs a prefix such as start_, not '{value}'")
                self.prefixes.append(value)
            elif name == "prefix_pop":
                if not self.prefixes:
                    raise InputError(f"{label}{where} has no -prefix_push before it")
                self.prefixes.pop()
            else:
                name = "".join(self.prefixes).lower() + name
                if (name := self._aliases.get(name, name)) in _DIRECTIVES:
                    raise InputError(f"-{name}{where} can't be given by an alias or a prefix")
                self.values[name] = value

    def _include(self, option: str, name: str, parents: tuple[Path, ...]) -> None:
        if not name:
            raise InputError(f"-{option} needs the name of a file")
        path = find(name.removesuffix(":yaml"), parents[-1] if parents else None)
        if path.resolve() in parents:
            raise InputError(f"the options file '{path}' includes itself")
        text = read_text(path, "options file")
        is_named_yaml = option.endswith("yaml") or name.endswith(":yaml")
        if (
            is_named_yaml
            or path.suffix.lower() in _YAML_SUFFIXES
            or text.startswith(_YAML_OPENINGS)
        ):
            options = read_yaml(text, f"the options file '{path}'")
        else:
            options = self._read_plain(path, text)
        self.take(options, (*parents, path.resolve()))

    def _read_plain(self, path: Path, text: str) -> list[Option]:
        """A plain file's options. An alias holds for all of it, and a name's first one wins."""
        options = []
        for number, line in enumerate(text.split("\n"), start=1):
            where = f"in '{path}', line {number}"
            words = [] if line.lstrip().startswith(("%", "!")) else split_line(line, where)
            if not words or words[0].lower() != "alias":
                options += paired(words, where)
            elif len(words) == 3 and all(map(_NAME.match, words[1:])):
                self._aliases.setdefault(words[1][1:].lower(), words[2][1:].lower())
            else:
                raise InputError(f"an alias is written 'alias -new_name -old_name' {where}")
        return options

"""PETSc's rules for options written in YAML or JSON."""

from collections.abc import Iterator

import yaml

from blochtorrey.errors import InputError

Option = tuple[str, str]  # name with its dash, and value; "" for a bare flag

# The first is libyaml, which PETSc uses too. Unlike the second, it takes the tabs of a JSON file.
_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)


def read_yaml(text: str, source: str) -> list[Option]:
    """The options of all documents in order. `source` names the text in messages."""
    options: list[Option] = []
    try:
        # Nodes keep tags and repeated keys, and no object is ever made from them.
        for document in yaml.compose_all(text, _LOADER):
            if document.value:
                options += _flattened(document, "", source)
    except (yaml.YAMLError, RecursionError, UnicodeError) as error:
        cause = " ".join(str(error).split())
        raise InputError(f"{source} is not valid YAML: {cause}") from None
    return options


def _flattened(node: yaml.Node, name: str, source: str) -> Iterator[Option]:
    """The options in a YAML node, with nested keys joined by '_' and lists by commas."""
    if isinstance(node, yaml.MappingNode):
        for key, child in node.value:
            yield from _entry(_text(key, source), child, name, source)
    elif isinstance(node, yaml.SequenceNode) and (not name or _holds_mappings(node)):
        for item in node.value:
            if isinstance(item, yaml.MappingNode):
                yield from _flattened(item, name, source)
            else:
                yield f"-{_joined(name, _text(item, source))}", ""
    elif not name:
        raise InputError(f"{source} must hold 'name: value' lines; see line {_line(node)}")
    else:
        items = node.value if isinstance(node, yaml.SequenceNode) else [node]
        value = ",".join(filter(None, (_text(item, source) for item in items)))
        yield f"-{name}", "" if value in ("null", "~") else value


def _entry(key: str, child: yaml.Node, name: str, source: str) -> Iterator[Option]:
    """One key's options. '<<' merges, and '$$...' is a comment unless it includes a file."""
    if not key.startswith("$$"):
        yield from _flattened(child, name if key == "<<" else _joined(name, key), source)
    elif (child.tag or "").endswith("!include"):
        include = ("-options_file_yaml", _text(child, source))
        if name:
            yield from [("-prefix_push", f"{name}_"), include, ("-prefix_pop", "")]
        else:
            yield include


def _joined(name: str, key: str) -> str:
    return "_".join(filter(None, (name, key.partition("$$")[0].lstrip("-"))))


def _holds_mappings(sequence: yaml.SequenceNode) -> bool:
    return any(isinstance(item, yaml.MappingNode) for item in sequence.value)


def _text(node: yaml.Node, source: str) -> str:
    if not isinstance(node, yaml.ScalarNode):
        raise InputError(f"{source} needs a single name or value on line {_line(node)}")
    return node.value


def _line(node: yaml.Node) -> int:
    return node.start_mark.line + 1

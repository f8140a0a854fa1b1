"""What a column's name says about its content."""

import re
from enum import Enum


class Role(Enum):
    X = r"x( \w+)?|pos|position|coord|coordinate|distance|depth"
    VALUE = "u|u0|val|values?|initial|kappa|source|exact|phi|conc|concentration"
    INDEX = "i|j|n|no|nr|id|idx|index|row|node|point|unnamed"
    NOTE = "(note|comment|remark|label|name|unit|flag|err|error)s?|std|sd|uncertainty"
    UNKNOWN = ".*"


_UNIT = re.compile(r"[-1%]|[(\[].*|.*[/^°].*|[kcmμun]?(m|M|s|mol|V|Pa|K)|a\.?u\.?")


def without_units(text: str) -> str:
    return re.sub(r"\([^()]*\)|\[[^][]*\]", "", text)


def is_unit(name: str) -> bool:
    return bool(_UNIT.fullmatch(name))


def role_of(name: str) -> Role:
    """Case and units don't count, so "X (mm)", "x_mm" and "x/mm" all name the position."""
    stem = re.split(r"[_/:.,(\[]", name.lower(), maxsplit=1)[0].strip()
    return next(role for role in Role if re.fullmatch(role.value, stem))

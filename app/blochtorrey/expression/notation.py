"""Formulas as people type or paste them, respelled in the syntax that Python's parser reads."""

import itertools
import re
import unicodedata
from collections.abc import Iterable

_SYMBOLS = {
    **dict.fromkeys("−–—‐‑‒", "-"),
    **dict.fromkeys("×·⋅∙•∗\N{INVISIBLE TIMES}", "*"),
    **dict.fromkeys("÷∕⁄", "/"),
    **dict.fromkeys("≤⩽≦", "<="),
    **dict.fromkeys("≥⩾≧", ">="),
    **dict.fromkeys("\N{ZERO WIDTH SPACE}\N{FUNCTION APPLICATION}\ufeff", " "),
    "≠": "!=",
    "{": "(",
    "}": ")",
    "π": "pi",
    "α": "alpha",
    "\N{LATIN SMALL LETTER ALPHA}": "alpha",  # what a raised α folds to
    "β": "beta",
    "δ": "delta",
    "κ": "kappa",
    "Γ": "gamma",
}
_REWRITES = (
    (r"\.(?=[*/^])", ""),  # MATLAB's x.*y; in 2.*x the number loses nothing with its point
    (r"(?<![\w.])0+(?=\d)", ""),
    (r"\^", "**"),
    (r"~=", "!="),
    (r"!(?!=)", "~"),
    (r"&&", " and "),
    (r"\|\|", " or "),
    (r"√ ?(?=\()", " sqrt"),
    (r"√ ?([\d.]+(?:[eE][-+]?\d+)?|\w+)", r" sqrt(\1)"),
    (r" ?;$", ""),
)
_ENDS_WITH_OPERAND = re.compile(r"[\w.)](?<!\band)(?<!\bor)(?<!\bnot)(?<!\bif)(?<!\belse) ?$")


def respelled(text: str) -> str:
    """`text` in Python's syntax: x² and x^2 become powers, |x| becomes abs(x), π becomes pi."""
    # Unicode's folding would turn x² into x2 and eˣ into ex, so what is raised goes first.
    runs = itertools.groupby(text, _is_superscript)
    line = "".join(f"^({''.join(run)})" if raised else _bracketed(run) for raised, run in runs)
    line = unicodedata.normalize("NFKC", line).translate(str.maketrans(_SYMBOLS))
    line = _with_abs_for_bars(" ".join(line.split()))
    for pattern, replacement in _REWRITES:
        line = re.sub(pattern, replacement, line)
    return line.strip()


def _is_superscript(character: str) -> bool:
    return unicodedata.decomposition(character).startswith("<super>")


def _bracketed(characters: Iterable[str]) -> str:
    """The characters, with fractions such as ½ in parentheses."""
    return "".join(
        f"({c})" if unicodedata.decomposition(c).startswith("<fraction>") else c for c in characters
    )


def _with_abs_for_bars(line: str) -> str:
    """Rewrites |x| as abs(x).

    A bar where an operand is expected opens a pair. Any other closes one, or else means "or".
    """
    result, *pieces = line.split("|")
    open_bars = 0
    for piece in pieces:
        if not (result.endswith("|") or _ENDS_WITH_OPERAND.search(result[-8:])):
            result, open_bars = f"{result} abs({piece}", open_bars + 1
        elif open_bars:
            result, open_bars = f"{result}){piece}", open_bars - 1
        else:
            result = f"{result}|{piece}"
    return result

"""A user's Python function, called with the variables that it asks for."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from blochtorrey.errors import InputError


def bind(
    key: str, function: Callable[..., Any], variables: Sequence[str]
) -> tuple[Callable[[Mapping[str, Any]], Any], frozenset[str]]:
    """Wraps `function` to take a mapping of values, and returns it with the variables that it uses.

    If its parameters are named after `variables` it gets just those, and otherwise all, in order.
    """
    signature = _signature(function)
    if isinstance(function, np.vectorize) and function.otypes is None:
        # Left to itself it gives every value the type of the first, so 0.3 after 0 becomes 0.
        function = np.vectorize(
            function.pyfunc, [object], excluded=function.excluded, signature=function.signature
        )
    if signature is not None:
        named = [name for name in signature.parameters if name in variables]
        required = {
            name
            for name, parameter in signature.parameters.items()
            if parameter.default is parameter.empty and parameter.kind != parameter.VAR_KEYWORD
        }
        if required <= set(named) and _accepts(signature, **dict.fromkeys(named)):

            def by_name(values: Mapping[str, Any]) -> Any:
                return _unboxed(function(**{name: values[name] for name in named}))

            return by_name, frozenset(named)
        if not _accepts(signature, *variables):
            raise InputError(f"{key} must take the arguments ({', '.join(variables)})")

    def in_order(values: Mapping[str, Any]) -> Any:
        return _unboxed(function(*[values[name] for name in variables]))

    return in_order, frozenset(variables)


def _signature(function: Callable[..., Any]) -> inspect.Signature | None:
    try:
        return inspect.signature(
            function.pyfunc if isinstance(function, np.vectorize) else function
        )
    except (TypeError, ValueError):
        return None


def _accepts(signature: inspect.Signature, /, *args: Any, **kwargs: Any) -> bool:
    try:
        signature.bind(*args, **kwargs)
    except TypeError:
        return False
    return True


def _unboxed(result: Any) -> Any:
    """Converts an array of Python objects to the dtype that holds them all."""
    if isinstance(result, np.ndarray) and result.dtype == object:
        return np.array(result.tolist())
    return result

"""The caller's variables that a formula uses, frozen at the time of the fit."""

import builtins
import inspect
import math
from collections import ChainMap
from collections.abc import Callable, Mapping
from types import FunctionType
from typing import Any

import cloudpickle
import numpy as np
import patsy.builtins

from rocreg._formula.splines import bs, ns

MATH = {name: getattr(np, name) for name in ("log", "log2", "log10", "log1p", "exp", "sqrt")}
PROVIDED = {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__}
# s() is read by `smooths`, and never called.
PROVIDED |= MATH | {"bs": bs, "ns": ns, "s": None, "np": np}


class Scope(dict[str, Any]):
    """Variables that pickle by value, so a notebook's own functions reach a new process."""

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore, (cloudpickle.dumps(dict(self)),)


def _restore(stored: bytes) -> Scope:
    return Scope(cloudpickle.loads(stored))


def is_provided(name: str, caller: Mapping[str, Any], *, called: bool) -> bool:
    """Whether the package's meaning of a name holds, rather than the caller's."""
    if name not in PROVIDED or (name in ("s", "ns") and not called):
        return False
    if name == "np" or name not in caller:
        return True
    own = caller[name]
    # patsy's own bs cannot extrapolate, and math.log cannot take a column.
    lesser = (patsy.builtins.bs, getattr(math, name, PROVIDED[name]), PROVIDED[name])
    return any(own is other for other in lesser) or (called and not callable(own))


def is_builtin(name: str) -> bool:
    return hasattr(builtins, name)


def frozen(value: Any) -> Any:
    """A copy that later changes to the value, or to the globals of a function, cannot reach."""
    # A function of an installed package, in site-packages or dist-packages, can stay a reference.
    if isinstance(value, FunctionType) and "-packages" not in value.__code__.co_filename:
        # cloudpickle stores an importable function by name. It stores this twin by value.
        twin = FunctionType(
            value.__code__, value.__globals__, None, value.__defaults__, value.__closure__
        )
        twin.__kwdefaults__ = value.__kwdefaults__
        twin.__dict__.update(value.__dict__)
        value = twin
    try:
        return cloudpickle.loads(cloudpickle.dumps(value))
    except Exception:  # anything may refuse to be copied; the formula can still use it
        return value


def callers_scope() -> Mapping[str, Any]:
    """The user's variables. Call it directly from a public function: it looks two frames up."""
    frame: Any = inspect.currentframe()
    frame = frame.f_back.f_back
    scopes = [frame.f_locals]
    # Before Python 3.12 a comprehension has a frame of its own, without its function's variables.
    while (
        frame.f_code.co_name in ("<listcomp>", "<dictcomp>", "<setcomp>", "<genexpr>")
        and frame.f_back
    ):
        if frame.f_back.f_globals is not frame.f_globals:
            break
        frame = frame.f_back
        scopes.append(frame.f_locals)
    return ChainMap(*scopes, frame.f_globals)


def call_within(variables: Mapping[str, Any], function: Callable[..., Any], **keywords: Any) -> Any:
    """Call a function as if from a scope that holds just these variables."""
    return eval(
        "_function(**_keywords)", {**variables, "_function": function, "_keywords": keywords}
    )

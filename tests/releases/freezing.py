"""How a release's names and numbers are written down, and how today's are held against them."""

import inspect
import json
import warnings

import numpy as np
from pytest import approx

import rocreg
from rocreg import simulation


def interface():
    """Each public name, with the name, kind and default of each argument where it has any."""
    found = {}

    def add(name, value):
        is_own = getattr(value, "__module__", "").startswith("rocreg")
        is_error = isinstance(value, type) and issubclass(value, Exception)
        found[name] = []
        if is_error:
            found[name] = [[base.__name__, "base", ""] for base in value.__bases__]
        elif is_own and callable(value) and name not in ("ROCResults", "GroupFit", "Summary"):
            parameters = inspect.signature(value).parameters.values()
            found[name] = [[p.name, p.kind.name, default(p)] for p in parameters]
        if isinstance(value, type) and not is_error:
            for member in dir(value):
                if not member.startswith("_"):
                    add(f"{name}.{member}", getattr(value, member))

    def default(parameter):
        is_plain = isinstance(parameter.default, str | int | float | tuple | None)
        return repr(parameter.default) if is_plain else ""

    for module in (rocreg, simulation, rocreg.datasets):
        for name in module.__all__:
            add(f"{module.__name__}.{name}".removeprefix("rocreg."), getattr(module, name))
    return found


def plain(value):
    value = value.item() if isinstance(value, np.generic) else value
    return float(f"{value:.10g}") if isinstance(value, float) else value


def run(part):
    """Each table that one part of a program yields, as lists by column."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rocreg.RocregWarning)
        return {
            label: {name: [plain(value) for value in column] for name, column in table.items()}
            for label, table in part()
        }


def freeze(version, parts, path, *, with_interface=True):
    """Write down the release that is first on the path, one table a line."""
    assert rocreg.__version__ == version
    frozen = {"interface": interface()} if with_interface else {}
    frozen |= {name: run(part) for name, part in parts.items()}
    blocks = (
        f'"{name}": {{\n'
        + ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
        + "\n}"
        for name, entries in frozen.items()
    )
    path.write_text("{\n" + ",\n".join(blocks) + "\n}\n")


def assert_arguments_kept(frozen, now):
    for name, arguments in frozen.items():
        assert [a for a in arguments if a not in now[name]] == [], name
        positional = [a for a in arguments if a[1].startswith("POSITIONAL")]
        assert now[name][: len(positional)] == positional, name


def close_to(value):
    return approx(value, rel=1e-6, abs=1e-9, nan_ok=True) if isinstance(value, float) else value


def changed_columns(frozen, now):
    """The (label, column) of each column whose numbers have moved. New columns must come last."""
    for label, table in frozen.items():
        assert list(now[label])[: len(table)] == list(table), label
        for name, values in table.items():
            if now[label][name] != [close_to(value) for value in values]:
                yield label, name

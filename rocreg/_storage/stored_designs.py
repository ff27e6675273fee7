"""Designs, as trees of nodes."""

from collections.abc import Collection

from rocreg._errors import RocregError
from rocreg._formula import nodes
from rocreg._formula.design import DesignOutline
from rocreg._formula.nodes import Node
from rocreg._formula.translation import ByPatsy
from rocreg._storage.entry import Entry, Json, write_labels

_MOST_COLUMNS = 5000  # of any node: a few crossed ones could otherwise fill the memory
_KINDS = "constant column function among indicators pieces joined combined crossed"


def write_node(node: Node) -> Json:
    match node:
        case nodes.Constant(value):
            return {"node": "constant", "value": value}
        case nodes.Column(name):
            return {"node": "column", "name": name}
        case nodes.Function(name, arguments):
            return {"node": "function", "name": name, "of": list(map(write_node, arguments))}
        case nodes.Among(of, levels):
            return {"node": "among", "of": [write_node(of)], "levels": write_labels(levels)}
        case nodes.Indicators(of, levels):
            return {"node": "indicators", "of": [write_node(of)], "levels": write_labels(levels)}
        case nodes.Pieces(of, starts, coefficients):
            tables = {"starts": starts.tolist(), "coefficients": coefficients.tolist()}
            return {"node": "pieces", "of": [write_node(of)], **tables}
        case nodes.Joined(parts):
            written = [write_node(own) for own in parts if own.width]
            return written[0] if len(written) == 1 else {"node": "joined", "of": written}
        case nodes.Combined(of, matrix):
            return {"node": "combined", "of": [write_node(of)], "matrix": matrix.tolist()}
        case nodes.Crossed(first, second):
            return {"node": "crossed", "of": [write_node(first), write_node(second)]}
    assert isinstance(node, ByPatsy)
    raise RocregError(
        f"The model cannot be saved, because {node.code} uses a function that a file cannot hold, "
        "such as one of your own. A file has no code, so that it is safe to open. Make the result "
        "a column of the table, use that column in the formula, and fit again."
    )


def read_design(entry: Entry, text: str, columns: list[str]) -> DesignOutline:
    """It may use these `columns` of a table. `text` names it in messages."""
    return DesignOutline(text, columns, _read_node(entry, columns))


def _read_node(entry: Entry, columns: Collection[str]) -> Node:
    kind = entry("node").choice(_KINDS.split())
    if kind == "constant":
        return nodes.Constant(entry("value").number())
    if kind == "column":
        return nodes.Column(entry("name").choice(columns))
    node = _over(kind, entry, [_read_node(own, columns) for own in entry("of").items()])
    entry.require(0 < node.width <= _MOST_COLUMNS, f"give from 1 to {_MOST_COLUMNS} columns")
    return node


def _over(kind: str, entry: Entry, parts: list[Node]) -> Node:
    """A node that is made of others."""
    if kind == "joined":
        return nodes.Joined(parts)
    if kind == "crossed":
        entry("of").items(2)
        return nodes.Crossed(*parts)
    if kind == "combined":
        entry("of").items(1)
        return nodes.Combined(parts[0], entry("matrix").array(parts[0].width, None))
    entry("of").require(all(own.width == 1 for own in parts), "give one column each")
    if kind == "function":
        name = entry("name").choice(nodes.N_ARGUMENTS)
        entry("of").items(nodes.N_ARGUMENTS[name])
        return nodes.Function(name, parts)
    entry("of").items(1)
    if kind == "pieces":
        starts = entry("starts").ascending()
        return nodes.Pieces(parts[0], starts, entry("coefficients").array(len(starts), None, None))
    levels = [own.label() for own in entry("levels").items()]
    return (nodes.Among if kind == "among" else nodes.Indicators)(parts[0], levels)

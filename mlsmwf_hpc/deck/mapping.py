"""A deck that is given as a Python mapping, turned into the tree of YAML nodes that a file would give."""

import os
from collections.abc import Collection, Mapping
from numbers import Number

import numpy as np
from yaml import MappingNode, Node, ScalarNode, SequenceNode

from mlsmwf_hpc.deck.document import DEEPEST_NESTING
from mlsmwf_hpc.deck.values import OVERRIDE_LINE, DeckFault


def compose_mapping(deck: Mapping[str, object], by_name: Collection[str] = ()) -> Node:
    """The tree of a mapping of numbers, texts, paths, lists, tuples and arrays. Numbers keep all their digits.

    A key whose value is None is not given. Only a section that is asked for by its name alone, as in a file's
    `bands:`, is then given with its defaults. Those are the properties, and the dotted keys `by_name`.
    """
    return _node(deck, "", 0, by_name)


def _node(value: object, path: str, depth: int, by_name: Collection[str]) -> Node:
    if depth > DEEPEST_NESTING:
        raise DeckFault(OVERRIDE_LINE, path, f"a deck can have at most {DEEPEST_NESTING} levels of nesting.")
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        children = [(str(key), f"{path}.{key}".lstrip("."), child) for key, child in value.items()]
        pairs = [
            (ScalarNode("", key), _node({} if child is None else child, dotted, depth + 1, by_name))
            for key, dotted, child in children
            if child is not None or _is_asked_for_by_name(dotted.lower(), by_name)
        ]
        return MappingNode("", pairs)
    if isinstance(value, list | tuple | range):
        items = [_node(item, f"{path}[{index}]", depth + 1, by_name) for index, item in enumerate(value)]
        return SequenceNode("", items)
    if isinstance(value, bool):
        return ScalarNode("", str(value).lower())
    if isinstance(value, str | Number):
        return ScalarNode("", str(value))
    if isinstance(value, os.PathLike):
        return ScalarNode("", os.fsdecode(value))
    found = "None" if value is None else f"an object of type {type(value).__name__}"
    raise DeckFault(OVERRIDE_LINE, path, f"expected a number, text, path, list, array or mapping, found {found}.")


def _is_asked_for_by_name(path: str, by_name: Collection[str]) -> bool:
    return path.rpartition(".")[0] == "properties" or path in by_name

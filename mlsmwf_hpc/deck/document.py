"""The deck as a tree of YAML nodes: composing it within limits, overriding keys, and writing it out in full."""

import re
from copy import copy
from typing import Any

import yaml
from yaml import MappingNode, Node, ScalarNode, SequenceNode

from mlsmwf_hpc.deck.sections import Section, Sections, Variants
from mlsmwf_hpc.deck.values import OVERRIDE_LINE, DeckFault

DEEPEST_NESTING = 20
MOST_ALIASES = 10_000
MOST_DECK_VALUES = 200_000
_STEP = re.compile(r"(?P<key>[^.\[\]\s]+)(?P<indices>(?:\[\d{1,9}\])*)", re.ASCII)


def compose(text: str) -> Node | None:
    """The tree of nodes of a YAML text, or None if it is empty. No object is constructed, so no tag runs anything."""
    _require_modest_size(text)
    return yaml.compose(text, Loader=yaml.BaseLoader)


def _require_modest_size(text: str) -> None:
    """Counts values as they would be with every alias written out, without writing any out."""
    sizes: dict[str | None, int] = {}
    open_collections: list[tuple[str | None, int]] = []
    values = aliases = 0
    for event in yaml.parse(text, Loader=yaml.BaseLoader):
        if isinstance(event, yaml.AliasEvent):
            aliases += 1
            if any(anchor == event.anchor for anchor, _ in open_collections):
                raise DeckFault(_line(event), "", f"the alias *{event.anchor} lies inside what it stands for.")
            values += sizes.get(event.anchor, 1)
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before = open_collections.pop()
            sizes[anchor] = values - before
        elif isinstance(event, yaml.NodeEvent):
            if isinstance(event, yaml.CollectionStartEvent):
                open_collections.append((event.anchor, values))
            values += 1
        for count, limit, what in (
            (len(open_collections), DEEPEST_NESTING, "levels of nesting"),
            (aliases, MOST_ALIASES, "aliases"),
            (values, MOST_DECK_VALUES, "values, with its aliases written out"),
        ):
            if count > limit:
                raise DeckFault(_line(event), "", f"a deck can have at most {limit} {what}.")


def _line(event: yaml.Event) -> int:
    return event.start_mark.line + 1 if event.start_mark else 1


def overridden(root: Node, assignment: str) -> Node:
    """A tree in which `KEY=VALUE` holds. The value is YAML, and `null` removes the key."""
    path, equals, text = (part.strip() for part in assignment.partition("="))
    matches = [_STEP.fullmatch(step) for step in path.split(".")]
    if not equals or not text or not all(matches) or len(matches) > DEEPEST_NESTING:
        raise DeckFault(OVERRIDE_LINE, assignment, "expected KEY=VALUE, as in structure.atoms[0].moment=2.")
    steps: list[str | int] = []
    for match in filter(None, matches):
        steps += [match["key"], *map(int, re.findall(r"\d+", match["indices"]))]
    try:
        value = None if text == "null" else compose(text)
    except (yaml.YAMLError, DeckFault):
        raise DeckFault(OVERRIDE_LINE, path, f"'{text[:60]}' is not a valid value. Check its brackets.") from None
    if value is None and text != "null":
        raise DeckFault(OVERRIDE_LINE, path, "the value is only a comment. Put it in quotes.")
    return _replaced(root, steps, value and _unplaced(value), path)


def _replaced(node: Node | None, steps: list[str | int], value: Node | None, path: str) -> Any:
    """Nodes on the way are copied, since an alias may share them."""
    if not steps:
        return value
    step, rest = steps[0], steps[1:]
    if node is None or node.value == "":
        node = MappingNode("", [])
    node = copy(node)
    if isinstance(step, int):
        if not isinstance(node, SequenceNode) or step >= len(node.value):
            raise DeckFault(OVERRIDE_LINE, path, f"there is no item [{step}]. Items count from 0.")
        item = _replaced(node.value[step], rest, value, path)
        node.value = [*node.value[:step], *([item] if item else []), *node.value[step + 1 :]]
        return node
    if isinstance(node, SequenceNode):
        raise DeckFault(OVERRIDE_LINE, path, f"'{step}' follows a list. Write its items as [0], [1] and so on.")
    if not isinstance(node, MappingNode):  # Such as a number for which a mapping may stand. The schema judges it.
        node = MappingNode("", [])
    names = [str(key.value).lower() for key, _ in node.value]
    place = names.index(step.lower()) if step.lower() in names else len(names)
    key, child = node.value[place] if place < len(names) else (ScalarNode("", step), None)
    if child is None and value is None:
        raise DeckFault(OVERRIDE_LINE, path, "the deck has no such key to remove.")
    child = _replaced(child, rest, value, path)
    pair = [(key if child.start_mark else ScalarNode("", step), child)] if child else []
    node.value = [*node.value[:place], *pair, *node.value[place + 1 :]]
    return node


def _unplaced(node: Node) -> Node:
    """A copy without line numbers, which marks it as an override."""
    if isinstance(node, MappingNode):
        return MappingNode("", [(_unplaced(key), _unplaced(value)) for key, value in node.value])
    if isinstance(node, SequenceNode):
        return SequenceNode("", [_unplaced(item) for item in node.value])
    return ScalarNode("", node.value)


class _Dumper(yaml.SafeDumper):
    """Writes numbers as they were typed, without the quotes that would mark them as text."""

    yaml_implicit_resolvers: dict[Any, Any] = {}  # noqa: RUF012


def resolved_text(root: Node, schema: Section[Any]) -> str:
    """A valid tree as a deck that states every default."""
    content = _resolved(root, schema)
    return yaml.dump(content, Dumper=_Dumper, sort_keys=False, default_flow_style=None, allow_unicode=True)


def _resolved(node: Node, reader: object = None) -> Any:
    if isinstance(node, SequenceNode):
        return [_resolved(item, Section(reader.kind) if isinstance(reader, Sections) else None) for item in node.value]
    if isinstance(reader, Variants):
        kind = next(value.value.strip().lower() for key, value in node.value if key.value.strip().lower() == "kind")
        return {"kind": kind, **_resolved(node, Section(reader.by_kind[kind]))}
    if isinstance(reader, Section) and (isinstance(node, MappingNode) or not node.value):
        given = {key.value.strip().lower(): value for key, value in node.value}
        keys = reader.spellings
        children = {name: (given.get(name) or key.default_node, key.read) for name, key in keys.items()}
        return {name: _resolved(child, read) for name, (child, read) in children.items() if child}
    if isinstance(node, MappingNode):
        return {key.value: _resolved(value) for key, value in node.value}
    return node.value

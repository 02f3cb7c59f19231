"""What the source of a package tells of its design: missing docstrings, shared class names and the size of rooms."""

import ast
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

DEFINITIONS = (ast.FunctionDef, ast.ClassDef)


class Package:
    """The parsed modules under a folder, by dotted name."""

    def __init__(self, folder: Path):
        self.paths = {
            ".".join(path.relative_to(folder.parent).with_suffix("").parts).removesuffix(".__init__"): path
            for path in sorted(folder.rglob("*.py"))
        }
        self.trees = {module: ast.parse(path.read_text(encoding="utf-8")) for module, path in self.paths.items()}
        self.classes = [
            (module, node)
            for module, tree in self.trees.items()
            for node in tree.body
            if isinstance(node, ast.ClassDef)
        ]

    def undocumented(self) -> Iterator[str]:
        """The modules without a docstring, and such public definitions that another file uses.

        A method counts as used if another file reads an attribute of its name from any object.
        """
        imported, readers = self._uses()
        for module, tree in self.trees.items():
            if not ast.get_docstring(tree):
                yield module
            for name in _without_docstring(tree):
                if (module, name) in imported:
                    yield f"{module}:{name}"
        for module, node in self.classes:
            for name in _without_docstring(node):
                if readers[name] - {module} and not self._inherits_docstring(node, name):
                    yield f"{module}:{node.name}.{name}"

    def shared_class_names(self) -> dict[str, list[str]]:
        """The modules of each class name that is defined more than once."""
        modules = defaultdict(list)
        for module, node in self.classes:
            modules[node.name].append(module)
        return {name: found for name, found in modules.items() if len(found) > 1}

    def share_of_lines(self, room: str) -> float:
        """The part of all lines of Python that stands in a folder of the package."""
        lines = {module: path.read_text(encoding="utf-8").count("\n") for module, path in self.paths.items()}
        return sum(count for module, count in lines.items() if module.split(".")[1:2] == [room]) / sum(lines.values())

    def _uses(self) -> tuple[set[tuple[str, str]], dict[str, set[str]]]:
        """Each (module, name) that some file imports, and the modules that read an attribute of each name."""
        imported, readers = set(), defaultdict(set)
        for module, tree in self.trees.items():
            nodes, origins = list(ast.walk(tree)), {}
            for node in nodes:
                for alias in node.names if isinstance(node, ast.ImportFrom) else ():
                    imported.add((node.module, alias.name))
                    origins[alias.asname or alias.name] = f"{node.module}.{alias.name}"
            for node in nodes:
                if isinstance(node, ast.Attribute):
                    readers[node.attr].add(module)
                    if isinstance(node.value, ast.Name) and node.value.id in origins:
                        imported.add((origins[node.value.id], node.attr))
        return imported, readers

    def _inherits_docstring(self, child: ast.ClassDef, method: str) -> bool:
        names = {ast.unparse(base).partition("[")[0].rpartition(".")[2] for base in child.bases} - {child.name}
        return any(
            method in _with_docstring(base) or self._inherits_docstring(base, method)
            for _, base in self.classes
            if base.name in names
        )


def _with_docstring(parent: ast.Module | ast.ClassDef) -> set[str]:
    return {node.name for node in parent.body if isinstance(node, DEFINITIONS) and ast.get_docstring(node)}


def _without_docstring(parent: ast.Module | ast.ClassDef) -> list[str]:
    """Public names only. One docstring serves all overloads, and a property's setter."""
    public = {node.name for node in parent.body if isinstance(node, DEFINITIONS) and not node.name.startswith("_")}
    return sorted(public - _with_docstring(parent))

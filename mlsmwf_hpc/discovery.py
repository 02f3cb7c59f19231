"""Finding the classes that the modules of a package define, so that adding a module is all it takes to add one."""

import inspect
import pkgutil
from collections import Counter
from importlib import import_module
from types import ModuleType
from typing import TypeVar

T = TypeVar("T")


def subclasses_in(package: ModuleType, base: type[T]) -> list[type[T]]:
    """The concrete subclasses of `base` that each module or folder of a package defines, `shared` excepted."""
    found = []
    for entry in pkgutil.iter_modules(package.__path__, f"{package.__name__}."):
        if entry.name.endswith(".shared"):
            continue
        for _, member in inspect.getmembers(import_module(entry.name), inspect.isclass):
            is_defined_here = f"{member.__module__}.".startswith(f"{entry.name}.")
            if is_defined_here and issubclass(member, base) and not inspect.isabstract(member):
                found.append(member)
    return found


def require_distinct(where: str, names: list[str]) -> None:
    """Raise TypeError if a name is declared twice, since one declaration would silently take the other's place."""
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise TypeError(f"The modules declare '{repeated[0]}' twice in {where}. Share one declaration, or rename one.")

"""A digest of a user's object and of all that its code can reach, so that no stored result outlives a change to it.

It is taken from the objects in memory, so it holds for notebooks too, and comments and line numbers leave no trace.
"""

import copyreg
import dis
import hashlib
import sys
import sysconfig
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from functools import cached_property, partial
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

LITERALS = (type(None), bool, int, float, complex, str, bytes, range, type(...))
# Code that uses one of these may read any global.
DYNAMIC_LOOKUPS = {"globals", "eval", "exec"}
STANDARD_FOLDERS = (
    Path(sysconfig.__file__).parent,
    Path(sysconfig.get_config_var("DESTSHARED") or sys.base_exec_prefix),
)


def is_library(module_name: str) -> bool:
    """Whether a module belongs to Python, to this program or to an installed package, and so is not the user's."""
    package = module_name.partition(".")[0]
    if package == "__main__":
        return False
    module = sys.modules.get(package)
    location = Path(getattr(module, "__file__", None) or next(iter(getattr(module, "__path__", ())), ""))
    is_installed = not {"site-packages", "dist-packages"}.isdisjoint(location.parts)
    # A user's wave.py has the name of a standard module, but not its place.
    is_in_place = not location.parts or any(map(location.is_relative_to, STANDARD_FOLDERS))
    is_standard = package in sys.stdlib_module_names and module is not None and is_in_place
    return is_installed or is_standard or package in ("mlsmwf_hpc", "numpy", "scipy")


def code_digest(instance: object) -> str:
    """A digest of an object's attributes and methods, with the helpers, globals and closures that they use.

    Libraries count by their names alone, except the package that defines the object's class.
    """
    digest, package = hashlib.sha256(), type(instance).__module__.partition(".")[0]
    pending: list[object] = [instance]
    seen: dict[int, tuple[int, object]] = {}  # It holds each object, so that no other can get its id.
    while pending:
        value = pending.pop()
        if id(value) in seen:
            digest.update(f"again {seen[id(value)][0]};".encode())
            continue
        if not isinstance(value, (*LITERALS, tuple, frozenset, CodeType, np.generic)):
            seen[id(value)] = len(seen), value
        label, parts = _described(value, package)
        digest.update(f"{type(value).__name__} {label} {len(parts)};".encode(errors="backslashreplace"))
        pending += parts
    return digest.hexdigest()


def _described(value: Any, package: str) -> tuple[str, list[Any]]:
    """What a value holds by itself, and the values that it refers to."""

    def is_opaque(module_name: str) -> bool:
        return module_name.partition(".")[0] != package and is_library(module_name)

    if type(value) in LITERALS:
        return repr(value), []
    if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
        return f"{value.dtype} {value.shape} {hashlib.sha256(value.tobytes()).hexdigest()}", []
    if type(value) in (tuple, list):
        return "", list(value)
    if isinstance(value, set | frozenset):
        return "", sorted(value, key=repr)
    if type(value) is dict:
        return "", list(value.items())
    if isinstance(value, CodeType):
        return f"{value.co_code.hex()} {value.co_names} {value.co_varnames}", list(value.co_consts)
    if isinstance(value, ModuleType):
        return value.__name__, [] if is_opaque(value.__name__) else _members(vars(value))
    if isinstance(value, type):
        return value.__name__, [] if is_opaque(value.__module__) else [*value.__bases__, *_members(vars(value))]
    if isinstance(value, FunctionType):
        if is_opaque(value.__globals__.get("__name__", "")):  # It may be a decorator's wrapper of the user's function.
            return f"{value.__module__}.{value.__qualname__}", _closure(value)
        defaults = value.__defaults__, value.__kwdefaults__
        return "", [value.__code__, *defaults, vars(value), *_closure(value), *_globals_read(value)]
    if is_opaque(type(value).__module__) and not isinstance(value, partial):
        with suppress(Exception):  # A library's wrapper, such as a cache or a compiler, holds its own changing state.
            return "", [value.__wrapped__]
    return _described_object(value)


def _described_object(value: Any) -> tuple[str, list[Any]]:
    if isinstance(value, MethodType):
        return "", [value.__func__, value.__self__]
    if isinstance(value, property | cached_property):
        return "", [value.fget if isinstance(value, property) else value.func]
    with suppress(Exception):  # Its state, as it would be pickled.
        reducer = copyreg.dispatch_table.get(type(value))
        state = reducer(value) if reducer else value.__reduce_ex__(4)
        if isinstance(state, str):
            return state, []
        return "", [*state[:3], *(list(items) for items in state[3:5] if items is not None)]
    with suppress(Exception):  # What cannot be pickled may still show its content, as an open HDF5 file does.
        if hasattr(value, "__array__"):
            return "", [np.asarray(value)]
        if isinstance(value, Collection):
            return "", list(value.items() if isinstance(value, Mapping) else value)
    return "", [type(value), *getattr(value, "__dict__", {}).items()]


def _members(namespace: Any) -> list[tuple[str, Any]]:
    """Without the records that Python keeps for itself."""
    return [
        (name, member)
        for name, member in namespace.items()
        if isinstance(member, FunctionType) or not (name.startswith("__") or name == "_abc_impl")
    ]


def _closure(function: FunctionType) -> list[Any]:
    contents = []
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # It is still empty.
            contents.append(cell.cell_contents)
    return contents


def _globals_read(function: FunctionType) -> list[tuple[str, Any]]:
    """The globals that a function names, and the modules that it imports by itself."""
    steps, namespace = list(_instructions(function.__code__)), function.__globals__
    names = dict.fromkeys(step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"))
    imported = [(step.argval, sys.modules.get(step.argval)) for step in steps if step.opname == "IMPORT_NAME"]
    if DYNAMIC_LOOKUPS.intersection(names):
        return [*_members(namespace), *imported]
    return [*((name, namespace[name]) for name in names if name in namespace), *imported]


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)

"""Users' observable classes: loading them from files, finding them again on other ranks, and placing their errors."""

import inspect
import sys
import traceback
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from types import ModuleType

from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.properties.shared.code_digest import is_library
from mlsmwf_hpc.properties.shared.observable import Observable

ClassFinder = Callable[[], type[Observable]]
"""Gives a class on any rank. It can be pickled, which a class from a file, a notebook or a function cannot."""

LABEL_START = "<class "
# The `__name__` of a user's file, so that a part under `if __name__ == "__main__"` does not run.
MODULE_NAME = "_observables_of_the_deck"
# The classes that this process was given in mappings, by label.
_labelled: dict[str, type[Observable]] = {}
# The latest reading of each file in this process, with its classes.
_executed: dict[Path, tuple["_Reading", list[type[Observable]]]] = {}


def label_of(given: type) -> str:
    """The text that stands for a class in a deck's `observables`. Every rank must call this with its copy."""
    if not issubclass(given, Observable):
        raise InputError(f"The class {given.__name__} is not a subclass of mlsmwf_hpc.Observable.")
    label = f"{LABEL_START}{given.__name__}: {getattr(given, 'name', '')}>"
    _labelled[label] = given
    return label


def finders_for(item: str, folder: Path) -> list[ClassFinder]:
    """The classes of an item of `observables`: a label, or the path from `folder` to a file, which is executed."""
    if item.startswith(LABEL_START):
        return [partial(_labelled_class, item)]
    path = folder / item
    try:
        reading = _Reading(path, path.read_bytes(), uuid.uuid4())
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be read: {getattr(error, 'strerror', error)}.") from None
    if not (count := len(reading.classes())):
        raise InputError(f"{path} defines no subclass of mlsmwf_hpc.Observable.")
    return [partial(reading.class_at, place) for place in range(count)]


def place_of(observable: type[Observable]) -> str:
    """The file and line of a class's `per_band`, and the name of the class, as messages begin."""
    code = getattr(inspect.unwrap(observable.per_band), "__code__", None)
    if code is None or observable.per_band is Observable.per_band:
        return observable.__name__
    return f"{code.co_filename}:{code.co_firstlineno}: {observable.__name__}"


@contextmanager
def running_user_code(subject: Callable[[], str]) -> Iterator[None]:
    """Turn an exception into an InputError with the user's file and line, or else with what `subject` gives."""
    try:
        yield
    except MemoryError:
        raise
    except (Exception, SystemExit) as error:
        frames = [
            f"{frame.f_code.co_filename}:{line}: in {frame.f_code.co_qualname}"
            for frame, line in traceback.walk_tb(error.__traceback__)
            if not is_library(frame.f_globals.get("__name__", ""))
        ]
        place, text = frames[-1] if frames else subject(), str(error)
        if isinstance(error, SyntaxError) and error.filename and error.lineno:
            place, text = f"{error.filename}:{error.lineno}", error.msg
        raise InputError(f"{place}: {type(error).__name__}: {text}".removesuffix(": ")) from error


def _labelled_class(label: str) -> type[Observable]:
    if label not in _labelled:
        raise InputError(f"{label} was given in Python, and is not known here. Name the file that defines it.")
    return _labelled[label]


@dataclass(frozen=True)
class _Reading:
    """A file as rank 0 has read it. The other ranks execute this text, so a later edit cannot set them apart."""

    path: Path
    text: bytes
    occasion: uuid.UUID
    """Each reading is executed anew, since what the file imports or loads may have changed."""

    def class_at(self, place: int) -> type[Observable]:
        return self.classes()[place]

    def classes(self) -> list[type[Observable]]:
        """The observables that the file defines, or else those that it imports. Bases without a name are left out."""
        if self.path not in _executed or _executed[self.path][0] != self:
            members = (member for member in vars(self._execute()).values() if inspect.isclass(member))
            found = [c for c in dict.fromkeys(members) if issubclass(c, Observable) and c is not Observable]
            found = [member for member in found if member.__module__ == MODULE_NAME] or found
            bases = {base for member in found for base in member.__mro__[1:] if not hasattr(base, "name")}
            _executed[self.path] = self, [member for member in found if member not in bases]
        return _executed[self.path][1]

    def _execute(self) -> ModuleType:
        module = ModuleType(MODULE_NAME)
        module.__file__ = str(self.path.resolve())
        with _importing_beside(module), running_user_code(lambda: str(self.path)):
            exec(compile(self.text, self.path, "exec", dont_inherit=True), vars(module))
        return module


@contextmanager
def _importing_beside(module: ModuleType) -> Iterator[None]:
    """Let a file import its neighbours, as a script can. They are forgotten afterwards, so that an edit is seen."""
    folder = Path(str(module.__file__)).parent
    known, skips_bytecode = set(sys.modules), sys.dont_write_bytecode
    sys.path.insert(0, str(folder))
    sys.path_importer_cache.pop(str(folder), None)
    sys.modules[module.__name__], sys.dont_write_bytecode = module, True
    try:
        yield
    finally:
        sys.dont_write_bytecode = skips_bytecode
        with suppress(ValueError):
            sys.path.remove(str(folder))
        for name in set(sys.modules) - known:
            top = folder / name.partition(".")[0]
            is_neighbour = (top.is_dir() or top.with_suffix(".py").is_file()) and not is_library(name)
            if is_neighbour or name == module.__name__:
                del sys.modules[name]

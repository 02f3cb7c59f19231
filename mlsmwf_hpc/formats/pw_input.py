"""The crystal in an input file of pw.x. ASE's reader knows no `ibrav`, and merges the species of one element."""

import ast
import operator
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from mlsmwf_hpc.arrays import Real
from mlsmwf_hpc.units import ANGSTROM

# starting_magnetization is a fraction of the valence, which is not known here.
MOMENT_PER_MAGNETIZATION = 4.0  # μB
OPERATIONS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_ASSIGNMENT = re.compile(r"\b([a-z]\w*)\s*(?:\(\s*(\d{1,4})[\d\s,]*\))?\s*=")


def read_pw_input(text: str) -> Any:
    """As ASE's Atoms. Raises ValueError."""
    from ase import Atoms

    text = re.sub(r"[!#].*", "", text).lower()
    system = _system(text)
    if system.get("space_group"):
        raise ValueError("space_group is not supported. List all atoms")
    length = system.get("celldm(1)", 0) / ANGSTROM or system.get("a", 0)
    if system["ibrav"]:
        cell = length * _bravais_cell(system)
    else:
        unit, rows = _card(text, "cell_parameters", 3)
        units = {"bohr": 1 / ANGSTROM, "angstrom": 1.0, "alat": length, "": length or 1 / ANGSTROM}
        cell = np.array([_vector(line, words) for line, words in rows]) * units[unit]
    species = [words[0] for _, words in _card(text, "atomic_species", int(system["ntyp"]))[1]]
    unit, rows = _card(text, "atomic_positions", int(system["nat"]))
    scales = {"bohr": 1 / ANGSTROM, "angstrom": 1.0} | dict.fromkeys(("alat", ""), length or np.linalg.norm(cell[0]))
    positions = np.array([_vector(line, words[1:]) for line, words in rows])
    for line, words in rows:
        if words[0] not in species:
            raise ValueError(f"line {line}: {words[0][:20]} is not among the ATOMIC_SPECIES")
    return Atoms(
        [_element(words[0]) for _, words in rows],
        positions=positions @ cell if unit == "crystal" else positions * scales[unit],
        cell=cell,
        magmoms=_moments(system, len(species))[[species.index(words[0]) for _, words in rows]],
    )


def _system(text: str) -> dict[str, float]:
    """The numbers of &system. Each member of an array has its own name."""
    found = re.search(r"&system\b((?:'[^']*'|\"[^\"]*\"|[^/&'\"])*+)(?:/|&end)", text)
    if not found:
        raise ValueError("&system has no closing /")
    _, *parts = _ASSIGNMENT.split(found[1])
    numbers = {}
    for name, index, values in zip(parts[::3], parts[1::3], parts[2::3], strict=True):
        for place, word in enumerate(values.replace(",", " ").split(), start=int(index or 1)):
            if re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)([ed][+-]?\d{1,2})?", word):
                numbers[name] = numbers[f"{name}({place})"] = float(word.replace("d", "e"))
    return numbers


def _card(text: str, name: str, count: int) -> tuple[str, list[tuple[int, list[str]]]]:
    """Its option, and its lines as words, each with its number."""
    found = list(re.finditer(rf"^[ \t]*{name}\b(.*)", text, re.MULTILINE))
    if len(found) != 1:
        raise ValueError(f"expected {name.upper()} once, found it {len(found)} times")
    first, option = text.count("\n", 0, found[0].start()) + 1, found[0][1].strip(" \t{}()=")
    if option not in ("", "alat", "bohr", "angstrom", *["crystal"] * (name == "atomic_positions")):
        raise ValueError(f"line {first}: the option '{option[:20]}' is not supported")
    lines = enumerate(text[found[0].end() :].replace(",", " ").split("\n"), start=first)
    rows = [(number, line.split()) for number, line in lines if line.strip()][:count]
    if not 0 < count == len(rows):
        raise ValueError(f"line {first}: expected {count} lines after {name.upper()}")
    return option, rows


def _vector(line: int, words: list[str]) -> list[float]:
    """Each may be a small sum such as 1-1/3."""

    def value(node: ast.AST) -> float:
        if isinstance(node, ast.BinOp):
            return OPERATIONS[type(node.op)](value(node.left), value(node.right))
        if isinstance(node, ast.UnaryOp):
            return OPERATIONS[type(node.op)](value(node.operand))
        return float(ast.unparse(node))

    try:
        x, y, z = (
            re.sub(r"(?<![\d.])0+(?=\d)", "", word[:60].replace("d", "e").replace("^", "**")) for word in words[:3]
        )
        return [float(value(ast.parse(word, mode="eval").body)) for word in (x, y, z)]
    except (ArithmeticError, KeyError, SyntaxError, TypeError, ValueError):
        raise ValueError(f"line {line}: expected three numbers, found '{' '.join(words)[:60]}'") from None


def _element(label: str) -> str:
    from ase.data import atomic_numbers

    return next((name for name in (label[:2].capitalize(), label[:1].upper()) if name in atomic_numbers), label)


def _moments(system: dict[str, float], count: int) -> Real:
    """By species, along the direction of the first that has one."""
    sizes, polar, azimuth = (
        np.array([system.get(f"{name}({n + 1})", 0) for n in range(count)])
        for name in ("starting_magnetization", "angle1", "angle2")
    )
    polar, azimuth = np.radians([polar, azimuth])
    directions = np.transpose([np.sin(polar) * np.cos(azimuth), np.sin(polar) * np.sin(azimuth), np.cos(polar)])
    cosines = directions @ directions[np.argmax(sizes != 0)]
    if np.any((np.abs(cosines) < 0.999) & (sizes != 0)):
        raise ValueError("its moments do not lie along one axis")
    return MOMENT_PER_MAGNETIZATION * np.clip(sizes, -1, 1) * np.sign(cosines)


def _bravais_cell(system: dict[str, float]) -> Real:
    """In units of a, with the axes that pw.x documents."""
    kind = int(system["ibrav"])
    if system.get("celldm(1)"):
        b, c, first, second, third = (system.get(f"celldm({n})", 0) for n in range(2, 7))
    else:
        b, c = system.get("b", 0) / system["a"], system.get("c", 0) / system["a"]
        first, second, third = (system.get(name, 0) for name in ("cosbc" if kind == 14 else "cosab", "cosac", "cosab"))
    if kind == 5:
        x, y, z = np.sqrt([(1 - first) / 2, (1 - first) / 6, (1 + 2 * first) / 3])
        return np.array([[x, -y, z], [0, 2 * y, z], [-x, -y, z]])
    if kind in (12, -12, 14):
        alpha, beta, gamma = {12: (0, 0, first), -12: (0, second, 0), 14: (first, second, third)}[kind]
        metric = np.array([[1, gamma, beta], [gamma, 1, alpha], [beta, alpha, 1]])
        return np.linalg.cholesky(metric) * np.array([1, b, c])[:, None]
    halves = {
        1: ([[2, 0, 0], [0, 2, 0], [0, 0, 2]], (1, 1, 1)),
        2: ([[-1, 0, 1], [0, 1, 1], [-1, 1, 0]], (1, 1, 1)),
        3: ([[1, 1, 1], [-1, 1, 1], [-1, -1, 1]], (1, 1, 1)),
        -3: ([[-1, 1, 1], [1, -1, 1], [1, 1, -1]], (1, 1, 1)),
        4: ([[2, 0, 0], [-1, 1, 0], [0, 0, 2]], (1, 3**0.5, c)),
        6: ([[2, 0, 0], [0, 2, 0], [0, 0, 2]], (1, 1, c)),
        7: ([[1, -1, 1], [1, 1, 1], [-1, -1, 1]], (1, 1, c)),
        8: ([[2, 0, 0], [0, 2, 0], [0, 0, 2]], (1, b, c)),
        9: ([[1, 1, 0], [-1, 1, 0], [0, 0, 2]], (1, b, c)),
        10: ([[1, 0, 1], [1, 1, 0], [0, 1, 1]], (1, b, c)),
        11: ([[1, 1, 1], [-1, 1, 1], [-1, -1, 1]], (1, b, c)),
    }
    if kind not in halves:
        raise ValueError(f"ibrav = {kind} is not supported. Use ibrav = 0 with CELL_PARAMETERS")
    rows, lengths = halves[kind]
    return np.array(rows) * lengths / 2

"""The space group of a CIF: its listed operations, else its Hall symbol, else its name or number."""

import re
from functools import cache
from importlib.util import find_spec

import gemmi
import numpy as np
import spglib

from mlsmwf_hpc.arrays import Integer, Real
from mlsmwf_hpc.crystal.symmetry import quiet_spglib
from mlsmwf_hpc.formats.structures.cif.syntax import CifBlock, CifValue
from mlsmwf_hpc.formats.structures.listed_atoms import StructureFault
from mlsmwf_hpc.formats.structures.orbits import SpaceGroupOperations

OPERATION_TAGS = ("_space_group_symop_operation_xyz", "_symmetry_equiv_pos_as_xyz")
HALL_TAGS = ("_space_group_name_hall", "_symmetry_space_group_name_hall")
GROUP_NAME_TAGS = (
    "_space_group_name_h-m_alt",
    "_symmetry_space_group_name_h-m",
    "_space_group_name_h-m_full",
    "_space_group_name_h-m",
)
REFERENCE_NAME_TAG = "_space_group_name_h-m_ref"
GROUP_NUMBER_TAGS = ("_space_group_it_number", "_symmetry_int_tables_number")
MOST_OPERATIONS = 5000
# The ICSD marks the two origins by S and Z.
SUFFIXES = {"1": "1", "2": "2", "s": "1", "z": "2", "h": "H", "r": "R", "hr": "H"}
_TERM = r"([+-]?)(\d+\.?\d*|\.\d+)?(?:/([1-9]\d*))?\*?([xyz]?)"


def possible_operations(block: CifBlock, cell: Real, notes: list[str]) -> dict[str, SpaceGroupOperations]:
    """The operations of each setting of the space group that the file may mean, by the setting's name.

    There are two where the file leaves the origin open. All fit the cell, whose rows (3, 3) are in Å.
    """
    for tag in block.tags(r"_cell_wave_vector|_space_group_symop_(magn_)?ssg|_atom_site_\w*fourier"):
        raise StructureFault(block.column(tag)[0].line, "the structure is modulated. Give a commensurate supercell")
    if listed := block.column("_space_group_symop_magn_operation_xyz"):
        operations = _magnetic(listed, block.column("_space_group_symop_magn_centering_xyz"))
        return {"": _fitting(_closed(operations, listed[0].line), cell, listed[0])}
    magnetic = block.tags(r"_space_group_(symop_magn|magn_(name|number))|_magnetic_space_group")
    for tag in (tag for tag in magnetic if block.column(tag)[0].text.replace(" ", "") not in ("P1", "1.1", "1.1.1")):
        raise StructureFault(
            block.column(tag)[0].line, "a magnetic group must list its _space_group_symop_magn_operation.xyz"
        )
    if listed := block.column(*OPERATION_TAGS):
        rotations, translations = zip(*(_operation(value, value.text) for value in listed), strict=True)
        operations = _closed(SpaceGroupOperations(np.array(rotations), np.array(translations)), listed[0].line)
        _compare_with_name(block, operations, "the listed operations", notes)
        return {"": _fitting(operations, cell, listed[0])}
    if hall := block.value(*HALL_TAGS):
        try:
            operations = _in_order(gemmi.symops_from_hall(hall.text.replace("_", " ")))
        except (RuntimeError, ValueError):
            if not block.value(*GROUP_NAME_TAGS, REFERENCE_NAME_TAG):
                raise StructureFault(hall.line, f"'{hall.text[:40]}' is no Hall symbol. List the operations") from None
            notes.append(f"line {hall.line}: '{hall.text[:40]}' is no Hall symbol, so the group's name is used.")
        else:
            _compare_with_name(block, operations, "the operations of the Hall symbol", notes)
            return {"": _fitting(operations, cell, hall)}
    return _named(block, cell, notes)


def _operation(value: CifValue, triplet: str) -> tuple[Real, Real]:
    """The rotation (3, 3) and translation (3,) of a triplet such as -y,x-y,z+1/2.

    gemmi's parser takes only multiples of 1/24, which a magnetic supercell need not have.
    """
    parts, matrix = re.sub(r"\s", "", triplet.lower()).split(","), np.zeros((3, 4))
    is_valid = len(parts) == 3 and len(triplet) < 200
    for row, part in zip(matrix, parts if is_valid else [], strict=False):
        for term in filter(None, re.split(r"(?=[+-])", part)):
            if not (found := re.fullmatch(_TERM, term)) or not (found[2] or found[4]):
                is_valid = False
                break
            size = float(found[1] + (found[2] or "1")) / int(found[3] or 1)
            is_rounded = "." in term and abs(size - round(12 * size) / 12) < 0.004
            row["xyz".index(found[4]) if found[4] else 3] += round(12 * size) / 12 if is_rounded else size
    rotation = np.rint(matrix[:, :3].clip(-9, 9)).astype(int)
    if not is_valid or not np.allclose(rotation, matrix[:, :3]) or round(abs(np.linalg.det(rotation))) != 1:
        raise StructureFault(value.line, f"expected an operation such as -y,x-y,z+1/2, found '{value.text[:60]}'")
    return rotation, matrix[:, 3] % 1


def _magnetic(listed: list[CifValue], centrings: list[CifValue]) -> SpaceGroupOperations:
    """The products of every listed magnetic operation with every centring."""

    def parsed(value: CifValue) -> tuple[Real, Real, int]:
        parts = value.text.replace(" ", "").split(",")
        if parts[3:] not in (["1"], ["+1"], ["-1"]):
            raise StructureFault(value.line, f"expected an operation such as -x,y,z,-1, found '{value.text[:60]}'")
        return *_operation(value, ",".join(parts[:3])), int(parts[3])

    if len(listed) * len(centrings) > MOST_OPERATIONS:
        raise StructureFault(listed[0].line, f"there are more than {MOST_OPERATIONS} operations")
    operations = list(map(parsed, listed))
    products = [
        (turn @ rotation, turn @ translation + shift, sign * time_sign)
        for turn, shift, sign in map(parsed, [CifValue("x,y,z,+1", 0), *centrings])
        for rotation, translation, time_sign in operations
    ]
    return SpaceGroupOperations(*(np.array(column) for column in zip(*products, strict=True)))


def _closed(listed: SpaceGroupOperations, line: int) -> SpaceGroupOperations:
    """The operations, each once and the identity first. A list that is no group has lost a line, and is refused."""
    if len(listed) > 2 * MOST_OPERATIONS:
        raise StructureFault(line, f"there are more than {MOST_OPERATIONS} operations")
    rotations = np.concatenate([np.eye(3, dtype=int)[None], listed.rotations])
    translations = np.concatenate([np.zeros((1, 3)), listed.translations])
    signs = np.append(1, np.ones(len(listed), int) if listed.time_signs is None else listed.time_signs)

    places: dict[bytes, int] = {}
    for place, key in enumerate(_keys(rotations, translations, signs)):
        places.setdefault(key, place)
    kept = list(places.values())
    for n in kept:
        moved = translations[kept] @ rotations[n].T + translations[n]
        if not places.keys() >= set(_keys(rotations[n] @ rotations[kept], moved, signs[n] * signs[kept])):
            raise StructureFault(
                line, f"the {len(kept)} operations listed from here on form no group. One is missing or mistyped"
            )
    return SpaceGroupOperations(rotations[kept], translations[kept], None if listed.time_signs is None else signs[kept])


def _keys(rotations: Integer, translations: Real, signs: Integer) -> list[bytes]:
    steps = np.rint(translations * 5040) % 5040
    return [row.tobytes() for row in np.column_stack([rotations.reshape(-1, 9), steps, signs]).astype(int)]


def _in_order(group: gemmi.GroupOps) -> SpaceGroupOperations:
    """The operations in the order of the International Tables, if ASE is there to tell it. Decks count atoms so."""
    operations, named = SpaceGroupOperations.of(group), gemmi.find_spacegroup_by_ops(group)
    if named is None or find_spec("ase") is None:
        return operations
    from ase.spacegroup import Spacegroup

    listed = Spacegroup(named.number, 2 if named.ext in ("2", "R") else 1).get_symop()
    ordered = SpaceGroupOperations(*(np.array(column) for column in zip(*listed, strict=True)))
    ours, theirs = (_keys(each.rotations, each.translations, np.ones(len(each), int)) for each in (operations, ordered))
    if sorted(ours) != sorted(theirs):
        return operations
    order = list(map(ours.index, theirs))
    return SpaceGroupOperations(operations.rotations[order], operations.translations[order])


def _fitting(operations: SpaceGroupOperations, cell: Real, origin: CifValue) -> SpaceGroupOperations:
    if not operations.fit(cell):
        raise StructureFault(origin.line, "the lengths and angles of the cell do not have this symmetry")
    return operations


def _compare_with_name(block: CifBlock, operations: SpaceGroupOperations, what: str, notes: list[str]) -> None:
    if (name := block.value(*GROUP_NAME_TAGS)) and (settings := _settings_named(name.text)[0]):
        orders = sorted({len(setting.operations()) for setting in settings})
        if len(operations) not in orders:
            notes.append(
                f"line {name.line}: {name.text} has {orders[-1]} operations, but {what}, {len(operations)} in all, "
                "come first and are used."
            )


def _named(block: CifBlock, cell: Real, notes: list[str]) -> dict[str, SpaceGroupOperations]:
    number, code = block.value(*GROUP_NUMBER_TAGS), block.value("_space_group_it_coordinate_system_code")
    exact = block.value(*GROUP_NAME_TAGS)
    if (name := exact or block.value(REFERENCE_NAME_TAG) or number) is None:
        notes.append("no symmetry is given, so the listed sites are taken as all atoms of the cell.")
        return {"": SpaceGroupOperations.of(gemmi.symops_from_hall("P 1"))}
    settings, choice = _settings_named(name.text)
    if not settings:
        raise StructureFault(name.line, f"'{name.text[:40]}' is no known space group. List its operations")
    if number and number.number("the number of the space group") != settings[0].number:
        raise StructureFault(number.line, f"{name.text} is group {settings[0].number}, not {number.text[:20]}")
    if code and (parts := re.fullmatch(r"([12hr]?)(.*)", code.text.lower())):
        coded, axes = SUFFIXES.get(parts[1], ""), parts[2].replace("abc", "")
        if choice and coded and choice != coded:
            raise StructureFault(code.line, f"the coordinate system code {code.text} contradicts '{name.text}'")
        choice = choice or coded
        if axes:
            # A number, or the name of the reference setting, stands for all settings.
            group = [setting for setting in gemmi.spacegroup_table_itb() if setting.number == settings[0].number]
            settings = [setting for setting in (settings if exact else group) if setting.qualifier in (axes, axes[:-1])]
            if not settings:
                raise StructureFault(code.line, f"'{name.text}' has no setting {code.text[:20]}. List the operations")
    elif name is number and 3 <= settings[0].number <= 74:
        notes.append(f"line {name.line}: only the group's number is given, so its standard axes are assumed.")
    chosen = [setting for setting in settings if setting.ext == choice] or settings
    fitting = [setting for setting in chosen if SpaceGroupOperations.of(setting.operations()).fit(cell)]
    if not fitting:
        raise StructureFault(name.line, f"the lengths and angles of the cell do not fit {chosen[0].xhm()}")
    if fitting[0].ext not in ("1", "2"):
        fitting = [setting for setting in fitting if setting.qualifier[-2:-1] == "b" or setting.qualifier == "b"][
            :1
        ] or fitting
    return {setting.xhm(): _in_order(setting.operations()) for setting in fitting}


def _settings_named(name: str) -> tuple[list[gemmi.SpaceGroup], str]:
    """The settings that a group's name may mean, and the origin or axes that it chooses: 1, 2, H, R or nothing."""
    name = re.sub(r"\s+\((no\.?\s*)?\d+\)$", "", name.lower().replace("\\", ""))
    name = re.sub(r"\((\d)\)", r"\1", name.replace("_", "")).strip()
    name = re.sub(r"[({[]?\s*origin\s*(?:choice)?\s*([12])\s*[])}]?$", r":\1", name)
    name = re.sub(r"[({[]?\s*([hr])(?:exagonal|hombohedral)(?: axes)?\s*[])}]?$", r":\1", name)
    parts = re.fullmatch(r"(.+?)\s*(?::\s*([12hr])|(hr|[szhr]))?", name, re.DOTALL)
    if parts is None:
        return [], ""
    compact = re.sub(r"\s", "", parts[1])
    short = _short_names().get(compact, parts[1])
    if compact.isdecimal() and not 0 < int(compact[:9]) <= 230:
        return [], ""
    found = gemmi.find_spacegroup_by_name(short) or gemmi.find_spacegroup_by_name(compact)

    def is_meant(setting: gemmi.SpaceGroup) -> bool:
        # A short monoclinic name does not tell the unique axis.
        without_axis = "".join(word for word in setting.hm.lower().split() if word != "1")
        return (found is not None and setting.hm == found.hm) or (3 <= setting.number <= 15 and without_axis == compact)

    settings = {setting.xhm(): setting for setting in gemmi.spacegroup_table() if is_meant(setting)}
    return list(settings.values()), SUFFIXES.get(parts[2] or parts[3], "")


@cache
def _short_names() -> dict[str, str]:
    """The short Hermann-Mauguin symbols, by the full ones in lower case and without blanks."""
    with quiet_spglib():
        types = [spglib.get_spacegroup_type(number) for number in range(1, 531)]
    return {
        re.sub(r"[\s_]", "", group.international_full.lower()): group.international_short.replace("_", "")
        for group in types
        if group is not None and group.number > 15
    }

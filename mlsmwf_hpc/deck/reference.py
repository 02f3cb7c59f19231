"""The tables of docs/reference/keys.md, made from the schema. Print them with `python -m mlsmwf_hpc.deck.reference`."""

from collections.abc import Iterator

from mlsmwf_hpc.deck.schema import Settings
from mlsmwf_hpc.deck.sections import REQUIRED, Section, Sections, Variants, keys_of


def reference_tables() -> str:
    parts = []
    for name, key in keys_of(Settings).items():
        parts.append(f"## `{name}`\n\n{key.meaning} {'Required.' if key.default == REQUIRED else 'Optional.'}\n")
        if isinstance(key.read, Variants):
            parts += [f"### `kind: {kind}`\n\n{_table(Section(keys))}" for kind, keys in key.read.kinds.items()]
        else:
            parts.append(_table(key.read))
    return "\n".join(parts)


def _table(reader: object) -> str:
    return "\n".join(["| key | default | meaning |", "|---|---|---|", *_rows(reader, ""), ""])


def _rows(reader: object, prefix: str) -> Iterator[str]:
    if not isinstance(reader, Section | Sections):
        return
    for name, key in keys_of(reader.kind).items():
        default = {REQUIRED: REQUIRED, None: "", "{}": ""}.get(key.default, f"`{key.default}`")
        family = f"{key.numbers[0]}` … `{name}{key.numbers[-1]}" if key.numbers else ""
        meaning = key.meaning.replace("|", r"\|")
        yield f"| `{prefix}{name}{family}` | {default} | {meaning} |"
        yield from _rows(key.read, f"{prefix}{name}{'[]' if isinstance(key.read, Sections) else ''}.")


if __name__ == "__main__":
    print(reference_tables(), end="")

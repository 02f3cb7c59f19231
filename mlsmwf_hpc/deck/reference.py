"""The tables of docs/deck.md, made from the schema. Print them with `python -m mlsmwf_hpc.deck.reference`."""

from collections.abc import Iterator

from mlsmwf_hpc.deck.schema import Settings
from mlsmwf_hpc.deck.sections import REQUIRED, Key, Section, Sections, keys_of


def reference_tables() -> str:
    parts = []
    for name, key in keys_of(Settings).items():
        need = "Required." if key.default == REQUIRED else "Optional."
        rows = "\n".join(_rows(key, ""))
        parts.append(f"### `{name}`\n\n{key.meaning} {need}\n\n| key | default | meaning |\n|---|---|---|\n{rows}\n")
    return "\n".join(parts)


def _rows(parent: Key, prefix: str) -> Iterator[str]:
    if not isinstance(parent.read, Section | Sections):
        return
    for name, key in keys_of(parent.read.kind).items():
        default = {REQUIRED: REQUIRED, None: "", "{}": ""}.get(key.default, f"`{key.default}`")
        yield f"| `{prefix}{name}` | {default} | {key.meaning} |"
        yield from _rows(key, f"{prefix}{name}{'[]' if isinstance(key.read, Sections) else ''}.")


if __name__ == "__main__":
    print(reference_tables(), end="")

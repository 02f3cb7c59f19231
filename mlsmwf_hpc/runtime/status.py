"""Where a run stands, for `mlsmwf status`. It needs no MPI, and never disturbs the run."""

import json
import re
import time
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path

from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.formats.provenance import FORMAT_VERSION, require_known_format
from mlsmwf_hpc.output.ownership import OutputFolder
from mlsmwf_hpc.output.results import SCAN_NAME
from mlsmwf_hpc.runtime.lock import FolderLock
from mlsmwf_hpc.runtime.log import LOG_NAME, time_text

STATUS_NAME = "status.json"
CHECKPOINT_FOLDER = "checkpoints"
OUTCOMES = {
    "done": "done",
    "stopped": "stopped early; run the same command again to resume",
    "failed": "failed; see the end of the log",
    "running": "killed or aborted; run the same command again to resume",
}
LOG_TAIL = 6


def partial_files(finished: Path) -> list[Path]:
    """The files of an unfinished stage's checkpoints, oldest first.

    `finished` is the name that its result will have.
    """
    form = re.compile(rf"{finished.stem}\.[1-9][0-9]*\.h5")
    numbered = [path for path in finished.parent.glob(f"{finished.stem}.*.h5") if form.fullmatch(path.name)]
    return sorted(numbered, key=lambda path: int(path.suffixes[-2][1:]))


def write_status(
    folder: Path, outcome: str, deck: Path, stage_files: Mapping[str, str], ending: Mapping[str, object] | None = None
) -> None:
    """Write status.json with the outcome (a key of `OUTCOMES`), the deck, and the checkpoint's name for each stage.

    `ending` has the `message` and the `warnings` of a run that has not reached its end.
    """
    content = {"format_version": FORMAT_VERSION, "outcome": outcome, "deck": str(deck), "stages": stage_files}
    content |= {"ending": ending} if ending else {}
    OutputFolder(folder).write_text(STATUS_NAME, json.dumps(content, indent=1) + "\n")


def describe_status(folder: Path) -> Iterator[str]:
    """The lines that `mlsmwf status` prints: on each point of a scan that has begun, and on the folder's run."""
    points = sorted(folder.glob(f"*=*/{STATUS_NAME}"), key=lambda path: path.stat().st_mtime)
    states = [f"{path.parent.name}: {_read_status(path.parent)[0]}" for path in points] + _scan_failures(folder)
    yield from states
    if states and not (folder / STATUS_NAME).exists():
        return
    state, deck, stages = _read_status(folder)
    yield f"state: {state}"
    yield f"deck: {deck}\n"
    for name, file in stages.items():
        yield f"  {name:<22} {stage_state(folder / CHECKPOINT_FOLDER / file)}"
    with suppress(OSError):
        lines = (folder / LOG_NAME).read_text(encoding="utf-8", errors="replace").splitlines()
        yield from ("\nThe log ends with:", *lines[-LOG_TAIL:])


def _scan_failures(folder: Path) -> list[str]:
    """A line on each failed point in scan.json. A point may have been refused before it wrote to its folder."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        scan = json.loads((folder / SCAN_NAME).read_text())
        outcomes = zip(scan["values"], scan["failures"], strict=True)
        return [f"error with {scan['key']} = {value}: {failure}" for value, failure in outcomes if failure]
    return []


def _read_status(folder: Path) -> tuple[str, str, dict[str, str]]:
    """The state in words, the deck, and the file of each stage."""
    path = folder / STATUS_NAME
    try:
        status = json.loads(path.read_text())
        require_known_format(path, status["format_version"])
        outcome, deck, stages = OUTCOMES[status["outcome"]], status["deck"], dict(status["stages"])
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(f"{folder} is not the output folder of a run: it has no readable {STATUS_NAME}.") from None
    owner = FolderLock(folder).owner()
    return f"running ({owner})" if owner else outcome, deck, stages


def stage_state(finished: Path) -> str:
    """In words, whether the stage with this checkpoint file is finished, partly done or yet to be computed."""
    if finished.exists():
        return "finished"
    try:
        age = time.time() - partial_files(finished)[-1].stat().st_mtime
    except (IndexError, FileNotFoundError):
        return "to be computed"
    return f"partly done, last stored {time_text(max(age, 0))} ago"

"""The manual against the code."""

import json
import re
import shlex
from pkgutil import resolve_name

import h5py
import pytest
import yaml

from mlsmwf_hpc import cli, reference_pages
from mlsmwf_hpc.deck.values import Entry
from mlsmwf_hpc.formats.moment_file.layout import MOMENT_DATASETS
from mlsmwf_hpc.output.ownership import OutputFolder
from mlsmwf_hpc.output.scan_table import SCAN_RESULTS, write_scan
from mlsmwf_hpc.workflow.schema import declared_results, schema_for
from tests.helpers.decks import CHAIN, ROOT, changed, run_here

PAGES = sorted(ROOT.glob("docs/**/*.md"))
README = ROOT / "README.md"


def page(name):
    return (ROOT / "docs" / name).read_text()


def found_in_manual(pattern):
    return [match for path in (README, *PAGES) for match in re.findall(pattern, path.read_text(), re.MULTILINE)]


def test_generated_pages_are_current(tmp_path):
    reference_pages.main([str(tmp_path)])
    written = {path.name: path.read_text() for path in tmp_path.iterdir()}
    assert written.keys() == {"keys.md", "results.md"}
    for name, text in written.items():
        assert page(f"reference/{name}") == text, "Run: python -m mlsmwf_hpc.reference_pages docs/reference"


def test_all_that_a_run_and_a_scan_write_is_described(tmp_path):
    properties = {"bands": {"count": 5}, "ahc": {"mesh": [4, 1, 1], "fermi_shifts": [0, 0.1]}}
    run_here(tmp_path, changed(CHAIN, {"source.fermi_energy": 0, "properties": properties}))
    folder, text = tmp_path / "out", page("reference/results.md")
    results = json.loads((folder / "results.json").read_text())
    assert [name for name in results if f"`{name}`" not in text] == []
    with h5py.File(folder / "results.h5") as file:
        assert set(file.attrs) == {"format_version", "code_version", "libraries", "mpi", "deck"}
        for section in file:
            described = text.partition(f"### `{section}`")[2].partition("\n#")[0].replace(f"`{section}.", "`")
            assert [name for name in file[section] if f"`{name}`" not in described] == []
    files = text + page("reference/output_folder.md")
    assert [path.name for path in folder.iterdir() if f"`{path.name}`" not in files] == []

    write_scan(OutputFolder(folder), "source.fermi_energy", ["0"], [results], declared_results())
    assert json.loads((folder / "scan.json").read_text()).keys() == {result.name for result in SCAN_RESULTS}


def test_pieces_of_decks_are_valid():
    pieces = found_in_manual(r"^```yaml\n((?:.*\n)+?)```")
    assert len(pieces) > 10
    for piece in pieces:
        tree = yaml.compose(piece, Loader=yaml.BaseLoader)
        schema = schema_for(Entry(tree, "", 0, {}), ROOT / "input_examples")
        for name, node in tree.value:
            schema.keys[name.value].read(Entry(node, name.value, 0, {}))


def test_command_lines_are_valid():
    lines = found_in_manual(r"^    (?:run/)?mlsmwf (?:-n \d+ )?(.*)")
    assert len(lines) > 15
    for line in lines:
        cli._parser().parse_args(shlex.split(line, comments=True))


def test_every_command_and_option_is_described(capsys):
    def help_text(*command):
        with pytest.raises(SystemExit):
            cli.main([*command, "--help"])
        return capsys.readouterr().out

    commands = re.search(r"\{([\w,]+)\}", help_text())[1].split(",")
    options = {option for command in commands for option in re.findall(r"--[a-z]+", help_text(command))}
    described = page("reference/commands.md")
    assert set(re.findall(r"^\| `mlsmwf (\w+)", described, re.MULTILINE)) == set(commands)
    assert set(re.findall(r"^\| `(--[a-z]+)", described, re.MULTILINE)) == options - {"--help"}


def test_files_and_benchmarks_that_are_named_exist():
    files = found_in_manual(r"\b((?:docs|input_examples|slurm|tests|benchmarks|mlsmwf_hpc)/[a-z_\d/]+\.[a-z]+)")
    files += [f"benchmarks/{name}.py" for name in found_in_manual(r"run/benchmark ([a-z_\d]+)")]
    assert len(files) > 20 and [name for name in files if not (ROOT / name).exists()] == []


def test_index_and_readme_list_every_page():
    index, readme = page("index.md"), README.read_text()
    names = [path.relative_to(ROOT / "docs") for path in PAGES if path.name != "index.md"]
    assert [name for name in names if f"({name})" not in index or f"(docs/{name})" not in readme] == []


def test_every_dataset_of_a_moment_file_is_described():
    assert [name for name in MOMENT_DATASETS if f"`{name}`" not in page("reference/moment_files.md")] == []


def test_functions_and_tests_of_the_paper_exist():
    functions, tests = (
        re.findall(pattern, page("method/paper.md")) for pattern in (r"`(\w+\.[\w.]+)`", r"`(test_\w+)`")
    )
    assert len(functions) > 20 and all(resolve_name(f"mlsmwf_hpc.{name}") for name in functions)
    assert all(any(ROOT.glob(f"tests/**/{name}.py")) for name in tests)


def test_links_work_in_the_viewer_of_a_git_host():
    """MkDocs checks the built manual. It sees no README, and makes anchors by rules of its own."""
    for path in (README, *PAGES):
        prose = re.sub(r"^```.*?^```", "", path.read_text(), flags=re.MULTILINE | re.DOTALL)
        for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
            target = path.parent / (name or path.name)
            assert target.exists(), f"{path} links to {name}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
                anchors = [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]
                assert anchor in anchors, f"{path} links to {name}#{anchor}"

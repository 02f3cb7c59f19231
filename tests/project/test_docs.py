"""The manual against the code."""

import re
from pkgutil import resolve_name

from mlsmwf_hpc.deck.reference import reference_tables
from mlsmwf_hpc.formats.moment_layout import LAYOUT
from tests.helpers.decks import ROOT


def page(name):
    return (ROOT / "docs" / name).read_text()


def test_reference_page_is_that_of_the_schema():
    assert reference_tables() in page("reference/keys.md")


def test_every_dataset_of_a_moment_file_is_described():
    assert [name for name in LAYOUT if f"`{name}`" not in page("reference/moment_files.md")] == []


def test_functions_and_tests_of_the_paper_exist():
    functions, tests = (
        re.findall(pattern, page("method/paper.md")) for pattern in (r"`(\w+\.[\w.]+)`", r"`(test_\w+)`")
    )
    assert len(functions) > 20 and all(resolve_name(f"mlsmwf_hpc.{name}") for name in functions)
    assert all(any(ROOT.glob(f"tests/**/{name}.py")) for name in tests)


def test_links_work_in_the_viewer_of_a_git_host():
    """MkDocs checks the built manual. It sees no README, and makes anchors by rules of its own."""
    for path in (ROOT / "README.md", *ROOT.glob("docs/**/*.md")):
        prose = re.sub(r"^```.*?^```", "", path.read_text(), flags=re.MULTILINE | re.DOTALL)
        for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
            target = path.parent / (name or path.name)
            assert target.exists(), f"{path} links to {name}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
                anchors = [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]
                assert anchor in anchors, f"{path} links to {name}#{anchor}"

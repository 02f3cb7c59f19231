"""The rules of the design that imports do not show. Those of imports are contracts in setup.cfg."""

import ast
import textwrap

import pytest

from tests.helpers.decks import ROOT
from tests.helpers.design import Package


@pytest.fixture(scope="module")
def package():
    return Package(ROOT / "mlsmwf_hpc")


def test_modules_and_what_other_files_use_have_docstrings(package):
    assert list(package.undocumented()) == []


def test_no_two_classes_share_a_name(package):
    assert package.shared_class_names() == {}


def test_workflow_holds_under_12_percent_of_the_lines(package):
    assert 0 < package.share_of_lines("workflow") < 0.12


def test_test_files_have_docstrings_and_import_no_other():
    for module, tree in Package(ROOT / "tests").trees.items():
        imports = [ast.unparse(node) for node in ast.walk(tree) if isinstance(node, ast.Import | ast.ImportFrom)]
        assert ast.get_docstring(tree), module
        assert [line for line in imports if "tests." in line and "tests.helpers" not in line] == [], module


def test_each_rule_finds_its_offender(tmp_path):
    sources = {
        "shapes.py": '''
            """Shapes."""
            class Shape:
                """A shape."""
                def area(self):
                    """Its area."""
            class Disc(Shape):
                def area(self): ...
                def radius(self): ...
                def unused(self): ...
            def by_name(): ...
            def through_the_module(): ...
            def unused(): ...
            ''',
        "workflow/user.py": """
            from toy import shapes
            from toy.shapes import Disc, by_name
            class Shape: ...
            print(Disc().area(), Disc().radius(), shapes.through_the_module())
            """,
    }
    (tmp_path / "toy" / "workflow").mkdir(parents=True)
    for name, text in sources.items():
        (tmp_path / "toy" / name).write_text(textwrap.dedent(text).lstrip())
    toy = Package(tmp_path / "toy")
    missing = {f"toy.shapes:{name}" for name in ("Disc", "Disc.radius", "by_name", "through_the_module")}
    assert set(toy.undocumented()) == missing | {"toy.workflow.user"}
    assert toy.shared_class_names() == {"Shape": ["toy.shapes", "toy.workflow.user"]}
    assert toy.share_of_lines("workflow") == 4 / 16

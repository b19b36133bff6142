"""Imports run one way between packages, and make no cycle between modules."""

import ast
import graphlib

import pytest
from support import ROOT

MAY_IMPORT = {
    "simd": set(),
    "codes": {"simd"},
    "radio": {"simd"},
    "channels": {"simd", "radio", "formats"},
    "link": {"simd", "codes", "radio", "channels", "tables"},
    "tables": {"the public names"},  # to load a path that stands for a table, and for Table.plot
    "formats": {"tables"},
    "execution": set(),
    "sweep": {"tables", "execution"},
    "optimizer": {"radio", "channels", "link", "tables", "formats"},
    "harq": {"simd", "codes", "radio", "channels", "link", "tables", "formats", "execution", "optimizer"},
    "system": {"simd", "codes", "radio", "channels", "link", "tables", "formats", "execution", "optimizer"},
    "plots": {"channels", "link", "tables", "optimizer"},
    "paper": {"link", "tables", "formats", "execution", "sweep", "optimizer", "harq", "plots"},
}
SOURCES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path.read_text()
    for path in (ROOT / "harqsim").rglob("*.py")
}


def imported(source):
    """Our modules that it imports, in any way and at any depth, except for type checking alone."""
    found, nodes = set(), [ast.parse(source)]
    while nodes:
        node = nodes.pop()
        if isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING":
            continue
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "imports are absolute"
            names = [f"{node.module}.{alias.name}" for alias in node.names]
            found |= {name if name in SOURCES else node.module for name in names}
        nodes += ast.iter_child_nodes(node)
    return found & SOURCES.keys()


def test_every_way_to_import_is_seen():
    source = "import harqsim.mcs\nfrom harqsim import text\ndef f():\n    from harqsim.tables.table import Table"
    assert imported(source) == {"harqsim.mcs", "harqsim.text", "harqsim.tables.table"}


@pytest.mark.parametrize("package", MAY_IMPORT)
def test_imports_run_one_way(package):
    own = [source for name, source in SOURCES.items() if name.split(".")[1:2] == [package]]
    used = {[*module.split("."), "the public names"][1] for source in own for module in imported(source)}
    shared = {path.stem for path in (ROOT / "harqsim").glob("*.py")}
    assert own and used - shared - {package} <= MAY_IMPORT[package]


def test_every_package_has_a_rule():
    assert {path.parent.name for path in (ROOT / "harqsim").glob("*/__init__.py")} == {*MAY_IMPORT, "cli"}


def test_no_modules_import_each_other():
    graphlib.TopologicalSorter({name: imported(source) - {name} for name, source in SOURCES.items()}).prepare()

"""Imports run one way between packages, and make no cycle between modules."""

import ast

import pytest
from support import ROOT

# A package imports only from those before it.
LAYERS = [
    "base",
    "simd",
    "codes",
    "tables",
    "formats",
    "analysis",
    "execution",
    "radio",
    "channels",
    "receivers",
    "link",
    "sweep",
    "optimizer",
    "harq",
    "system",
    "plots",
    "paper",
    "cli",
]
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
    source = (
        "import harqsim.codes.mcs\nfrom harqsim.base import text\ndef f():\n    from harqsim.tables.table import Table"
    )
    assert imported(source) == {"harqsim.codes.mcs", "harqsim.base.text", "harqsim.tables.table"}


@pytest.mark.parametrize("package", LAYERS)
def test_imports_run_one_way(package):
    own = [source for name, source in SOURCES.items() if name.split(".")[1:2] == [package]]
    used = {module.split(".")[1] for source in own for module in imported(source) - {"harqsim"}}
    assert own and used <= set(LAYERS[: LAYERS.index(package) + 1])


def test_every_module_has_its_package():
    top = ROOT / "harqsim"
    assert {path.parent.name for path in top.glob("*/__init__.py")} == set(LAYERS)
    assert {path.name for path in top.glob("*.py")} == {"__init__.py", "__main__.py"}

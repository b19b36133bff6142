"""No modules import each other, however the import is written."""

import ast
import graphlib

import pytest
from support import ROOT

PACKAGE = ROOT / "harqsim"
SOURCES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path.read_text("utf-8")
    for path in PACKAGE.rglob("*.py")
}
# The module behind each public name. The top package imports these on first use.
PUBLIC = {
    alias.name: f"harqsim.{node.module}"
    for node in ast.parse((PACKAGE / "__init__.pyi").read_text("utf-8")).body
    for alias in node.names
}


def imported(source):
    """Return the modules of ours that a source imports: at its top, in a function, or for type checking alone."""
    found = set()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
            found |= {"harqsim" for alias in node.names if alias.name.startswith("harqsim.") and not alias.asname}
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "imports are absolute"
            names = [f"{node.module}.{alias.name}" for alias in node.names]
            found |= {name if name in SOURCES else node.module for name in names}
        elif isinstance(node, ast.Call) and ast.unparse(node.func).endswith(("import_module", "__import__")):
            found |= modules_named_by(node.args[0])
    return found & SOURCES.keys()


def modules_named_by(argument):
    """Return the modules that a dynamic import may load. `imports_of` covers names built from `__name__`."""
    return {argument.value} if isinstance(argument, ast.Constant) else set()


def imports_of(name, source):
    found = imported(source)
    if name == "harqsim":
        found |= set(PUBLIC.values())
    if "import_module(f" in source:
        found |= {other for other in SOURCES if other.startswith(f"{name}.")}
    return found - {name}


def cycle_in(sources):
    """Return the modules of one cycle, or an empty list."""
    try:
        graphlib.TopologicalSorter({name: imports_of(name, source) for name, source in sources.items()}).prepare()
    except graphlib.CycleError as error:
        return error.args[1][::-1]
    return []


@pytest.mark.parametrize(
    "source",
    [
        "from harqsim.tables.table import Table",
        "from harqsim.tables import table",
        "import harqsim.tables.table as table",
        "if TYPE_CHECKING:\n    from harqsim.tables.table import Table",
        "def f():\n    from harqsim.tables.table import Table",
        "import harqsim\ndef f():\n    return harqsim.Table",
        "import harqsim.base.text\ndef f():\n    return harqsim.Table",
        "def f():\n    from harqsim import Table",
        "importlib.import_module('harqsim.tables.table')",
    ],
)
def test_every_way_to_close_a_cycle_is_seen(source):
    sources = {"harqsim": "", "harqsim.tables.table": "from harqsim.tables.records import Run"}
    assert not cycle_in(sources | {"harqsim.tables.records": "import numpy"})
    assert "harqsim.tables.records" in cycle_in(sources | {"harqsim.tables.records": source})


def test_no_modules_import_each_other():
    assert cycle_in(SOURCES) == []

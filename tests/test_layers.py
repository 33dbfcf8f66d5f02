"""The package's imports run one way, in the order of the table in docs/architecture.md."""

import ast
import re
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "python" / "spinbound"
TREES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts).removesuffix(".__init__"): ast.parse(
        path.read_text("utf-8")
    )
    for path in PACKAGE.rglob("*.py")
    if path.parent != PACKAGE or path.stem not in ("__init__", "__main__")
}


def layers():
    """Each folder's or module's place: rows from the top, and within a row from the left."""
    page = (ROOT / "docs" / "architecture.md").read_text("utf-8")
    table = page.split("| `python/spinbound/` |")[1].split("\n\n")[0]
    cells = " ".join(row.split("|")[1] for row in table.splitlines()[2:])
    names = re.findall(r"`([\w/]+?)(?:/|\.py)`", cells)
    return {name.replace("/", "."): place for place, name in enumerate(names)}


def layer_of(module, places):
    """That of the innermost folder listed. Private helpers such as `_checks` are below all."""
    while module and module not in places:
        if module.startswith("_") and "." not in module:
            return -1
        module = module.rpartition(".")[0]
    return places.get(module)


def nodes(node, for_types):
    """Walk a tree, and its `if TYPE_CHECKING` blocks only if `for_types`."""
    yield node
    for child in ast.iter_child_nodes(node):
        if for_types or not (
            isinstance(child, ast.If) and ast.unparse(child.test) == "TYPE_CHECKING"
        ):
            yield from nodes(child, for_types)


def imports(module, for_types):
    """Our modules that one imports, also inside functions."""
    found = set()
    for node in nodes(TREES[module], for_types):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{module} has a relative import"
            for alias in node.names:
                full = f"{node.module}.{alias.name}"
                found.add(full if full.removeprefix("spinbound.") in TREES else node.module)
    ours = {name.removeprefix("spinbound.") for name in found if name.startswith("spinbound.")}
    return ours & set(TREES) - {module}


def test_the_table_lists_every_folder_and_no_other():
    places = layers()
    assert set(places) <= set(TREES)
    assert not [module for module in TREES if layer_of(module, places) is None]


def test_no_module_imports_a_later_layer():
    places = layers() | {"_core": -1}
    edges = [(module, other) for module in TREES for other in imports(module, for_types=True)]
    assert len(edges) > len(TREES)
    assert not [(a, b) for a, b in edges if layer_of(b, places) > layer_of(a, places)]


def test_no_import_circle():
    order = TopologicalSorter({module: imports(module, False) for module in TREES}).static_order()
    assert set(order) == set(TREES)  # a circle raises an error that names its modules


def test_no_further_class_name_exists_twice():
    names = Counter(
        node.name for tree in TREES.values() for node in tree.body if isinstance(node, ast.ClassDef)
    )
    assert {name for name, times in names.items() if times > 1} <= {"Axis", "Experiment"}

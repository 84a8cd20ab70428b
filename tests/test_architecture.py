"""Imports flow one way, in the order of the table in docs/architecture.md, and form no circle."""

import ast
import re
from collections import Counter
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

REPOSITORY = Path(__file__).parent.parent
TOP = "cosskwc_fenicsx"
PAGE = (REPOSITORY / "docs/architecture.md").read_text(encoding="utf-8")
ROWS = re.findall(r"^\| `(\w+)` \|.*\| (.+) \|$", PAGE, re.M)
LAYERS = [name for name, _ in ROWS]
SOURCES = {
    ".".join(path.relative_to(REPOSITORY).with_suffix("").parts).removesuffix(".__init__"): path
    for path in sorted((REPOSITORY / TOP).rglob("*.py"))
}
# The one module that an earlier layer may name, in annotations only.
MATERIAL = f"{TOP}.case.material.materials"
LOADS_DOLFINX = ("dolfinx.", "petsc4py.", f"{TOP}.runtime.backend.")


def imports(node, for_types=False):
    """Each module that is imported, in functions too, and whether only for type checking."""
    if isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING":
        for_types = True
    if isinstance(node, ast.Import):
        yield from ((alias.name, for_types) for alias in node.names)
    if isinstance(node, ast.ImportFrom):
        assert node.level == 0, f"{ast.unparse(node)} is relative"
        for alias in node.names:
            submodule = f"{node.module}.{alias.name}"
            yield submodule if submodule in SOURCES else node.module, for_types
    for child in ast.iter_child_nodes(node):
        yield from imports(child, for_types)


IMPORTS = {name: set(imports(ast.parse(path.read_bytes()))) for name, path in SOURCES.items()}


def layer_of(module):
    """The package's top exports names from all layers, and so counts as part of the last."""
    return LAYERS[-1] if module == TOP else module.split(".")[1]


def imports_of(layer):
    for module in sorted(SOURCES):
        if layer_of(module) == layer:
            yield from ((module, name, for_types) for name, for_types in sorted(IMPORTS[module]))


def test_the_table_lists_the_layer_of_every_module():
    assert {layer_of(module) for module in SOURCES} == set(LAYERS)


def test_no_module_lies_loose_at_the_top():
    assert [path.name for path in (REPOSITORY / TOP).glob("*.py")] == ["__init__.py"]


@pytest.mark.parametrize("layer", LAYERS)
def test_layer_imports_only_from_earlier_ones(layer):
    allowed = LAYERS[: LAYERS.index(layer) + 1]
    for module, name, for_types in imports_of(layer):
        if name.partition(".")[0] == TOP and not (for_types and name == MATERIAL):
            assert name in SOURCES, f"{module} imports {name}"
            assert layer_of(name) in allowed, f"{module} imports {name}"


def loaded_by(modules):
    """All that importing these modules may load, with the packages that hold them."""
    loaded, waiting = set(), list(modules)
    while waiting:
        if (module := waiting.pop()) and module not in loaded:
            loaded.add(module)
            waiting += [name for name, for_types in IMPORTS.get(module, ()) if not for_types]
            waiting.append(module.rpartition(".")[0])
    return loaded


@pytest.mark.parametrize("layer", [layer for layer, needs in ROWS if needs == "no"])
def test_layer_can_be_imported_without_dolfinx(layer):
    for name in loaded_by(module for module in SOURCES if layer_of(module) == layer):
        assert not f"{name}.".startswith(LOADS_DOLFINX)


def test_a_run_imports_nothing_from_calibration():
    assert not [name for name in loaded_by([f"{TOP}.simulation"]) if "calibration" in name]


def test_no_folder_has_over_20_modules():
    assert Counter(path.parent for path in SOURCES.values()).most_common(1)[0][1] <= 20


@pytest.mark.parametrize("model, other", [("kwc", "vector"), ("vector", "kwc")])
def test_a_boundary_model_imports_nothing_of_the_other(model, other):
    own = [module for module in SOURCES if module.startswith(f"{TOP}.boundaries.{model}")]
    assert f"{TOP}.boundaries.{other}" not in loaded_by(own)


def test_no_modules_import_each_other_in_a_circle():
    graph = {module: {name for name, _ in names} for module, names in IMPORTS.items()}
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        pytest.fail(" imports ".join(reversed(error.args[1])))

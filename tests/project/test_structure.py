"""Imports point down the layers with no circle, and no module uses another's private names."""

import ast
import graphlib

import pytest
from places import ROOT

LAYERS = [  # from the top; members of one layer may use each other, but not in a circle
    "__main__ cli",
    "__init__",
    "plots interop",
    "facade",
    "pipeline",
    "io",
    "edges tuning studies assessment spectra uncertainties",
    "registry operators matrices radio",
    "planning",
    "diagnosis inputs",
    "methods",
    "calibration",
    "models priors",
    "weights",
    "fourier",
    "solvers spaces",
    "nufft windows sampling signals",
    "special",
    "core",
]
DEPTH = {name: depth for depth, layer in enumerate(LAYERS) for name in layer.split()}
TREES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): ast.parse(
        path.read_text("utf-8")
    )
    for path in (ROOT / "jaxfcg").rglob("*.py")
}


def imports(module):
    """Each module of the package that it imports, also inside functions or for types alone."""
    found = set()
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{module} has a relative import"
            names = [f"{node.module}.{alias.name}" for alias in node.names]
            found |= {name if name in TREES else node.module for name in names}
    return found & set(TREES)


def part(module):
    if module == "jaxfcg.io":  # only the public names, some of which are the pipeline's
        return "facade"
    return f"{module}.__init__".split(".")[1]


def test_imports_point_down():
    edges = [(a, b) for a in TREES for b in imports(a)]
    assert [(a, b) for a, b in edges if DEPTH[part(b)] < DEPTH[part(a)]] == []


@pytest.mark.parametrize("group", [str, part], ids=["modules", "packages"])
def test_there_is_no_circle(group):
    graph = {}
    for module in TREES:
        graph.setdefault(group(module), set()).update(
            {*map(group, imports(module))} - {group(module)}
        )
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(graph)


def test_no_module_uses_anothers_private_names():
    public_by_custom = {"_replace", "_asdict", "_fields", "_getframe", "_exit"}
    faults = []
    for module, tree in TREES.items():
        nodes = list(ast.walk(tree))
        own = {n.name for n in nodes if isinstance(n, ast.FunctionDef)}
        own |= {n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
        attributes = [n for n in nodes if isinstance(n, ast.Attribute)]
        own |= {n.attr for n in attributes if isinstance(n.ctx, ast.Store)}
        used = {n.attr for n in attributes} - own - public_by_custom
        used |= {n.name for n in nodes if isinstance(n, ast.alias)} | set(module.split("."))
        faults += [(module, name) for name in used if name[0] == "_" and name[:2] != "__"]
    assert faults == []

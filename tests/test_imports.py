"""Imports go one way, also inside functions and for types."""

import ast
import graphlib
import subprocess
import sys
from functools import cache

from examples import ROOT

PACKAGES = [
    "",
    "records",
    "problem",
    "truth",
    "output",
    "online",
    "forward",
    "fitting",
    "models",
    "offline",
    "certification",
    "cli",
]
MODELS = "rbwave.truth.very_weak", "rbwave.truth.stepping"
#: Only these name a truth model from outside it: the choice, an old file format, and the paper's public solvers.
CHOOSERS = {
    "rbwave.truth.truth_choice",
    "rbwave.truth.mesh_sources",
    "rbwave.online.format_1",
    "rbwave.models.solution",
}


@cache
def imports():
    files = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts): path for path in (ROOT / "rbwave").rglob("[a-z]*.py")
    }
    graph = {}
    for module, path in files.items():
        nodes = [node for node in ast.walk(ast.parse(path.read_text("utf-8"))) if isinstance(node, ast.ImportFrom)]
        named = {
            name for node in nodes for alias in node.names for name in (node.module, f"{node.module}.{alias.name}")
        }
        graph[module] = named & set(files)
    return graph


def rank(module):
    _, package, *inner = module.split(".")
    return PACKAGES.index(package if inner else "")


def test_no_package_imports_a_later_one():
    assert [
        (module, used) for module, all_used in imports().items() for used in all_used if rank(used) > rank(module)
    ] == []


def test_there_is_no_cycle():
    assert len(list(graphlib.TopologicalSorter(imports()).static_order())) > 100


def test_a_truth_model_is_known_by_its_contract_alone():
    for model in MODELS:
        users = {module for module, used in imports().items() if any(name.startswith(model) for name in used)}
        assert {module for module in users if not module.startswith(model)} <= CHOOSERS


def test_the_fit_knows_a_forward_model_by_its_protocol_alone():
    reached = set()
    waiting = {module for module in imports() if module.startswith("rbwave.fitting.")}
    while waiting:
        reached |= waiting
        waiting = set().union(*(imports()[module] for module in waiting)) - reached
    models = {module for module in reached if module.startswith(("rbwave.online.", "rbwave.forward."))}
    assert models == {"rbwave.forward.protocol"}


def test_a_class_name_means_one_thing():
    trees = [ast.parse(path.read_text("utf-8")) for path in (ROOT / "rbwave").rglob("*.py")]
    names = [
        node.name for tree in trees for node in tree.body if isinstance(node, ast.ClassDef) and node.name[0] != "_"
    ]
    assert sorted(name for name in names if names.count(name) > 1) == []


def test_a_query_from_the_command_line_imports_nothing_heavy():
    model = ROOT / "tests" / "data" / "format-1-plain.h5"
    script = "import sys; from rbwave.cli.main import run; run(sys.argv[1:]); print(*sys.modules)"
    done = subprocess.run(
        [sys.executable, "-c", script, "query", model, "c=1"], capture_output=True, text=True, check=True
    )
    assert "error_upper" in done.stdout
    assert not {"scipy", "numba", "pydantic", "pymor", "matplotlib"} & set(done.stdout.split())

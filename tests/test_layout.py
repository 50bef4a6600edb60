"""Imports run down the layers and never in a circle, and no family imports another."""

import ast
import graphlib
import inspect
from pathlib import Path

import bayeschoice as bc
from bayeschoice.families.base import Model

ROOT = Path(bc.__file__).parent
LAYERS = ["cli", "study", "datasets", "families", "results", "inference", "ops", "data"]
MODULES = {path.relative_to(ROOT).with_suffix("").parts: path for path in ROOT.rglob("*.py")}


def imported(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("bayeschoice"):
            parts = tuple(node.module.split(".")[1:])
            yield from {parts, *((*parts, alias.name) for alias in node.names)} & MODULES.keys()


IMPORTS = {module: set(imported(path)) for module, path in MODULES.items()}
PAIRS = [(module, other) for module, others in IMPORTS.items() for other in others]


def test_there_is_no_circle():
    assert len(list(graphlib.TopologicalSorter(IMPORTS).static_order())) == len(MODULES) < len(PAIRS)


def test_imports_run_down():
    depth = {layer: number for number, layer in enumerate(LAYERS)} | {"__init__": -1, "__main__": -1}
    assert not [pair for pair in PAIRS if depth.get(pair[0][0], len(LAYERS)) > depth.get(pair[1][0], len(LAYERS))]


def test_no_family_imports_another():
    models = [one for one in vars(bc).values() if inspect.isclass(one) and issubclass(one, Model)]
    families = {tuple(model.__module__.split(".")[1:3]) for model in models}
    crossing = [(one, other) for one, other in PAIRS if other[:2] in families and one[:2] != other[:2]]
    assert families and not [pair for pair in crossing if pair[0][0] == "families"]

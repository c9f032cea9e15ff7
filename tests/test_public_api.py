"""Everything that users can reach from `rbwave.__all__` has a NumPy-style docstring."""

import ast
import dataclasses
import inspect
import re
from functools import cache, cached_property
from importlib import import_module
from typing import get_args, is_typeddict

import rbwave
from examples import ROOT

#: The manual uses this word for a shape. The member of that name is internal.
HOMONYMS = {"box"}


@cache
def class_modules():
    """Map each class's name, which is unique, to its module. So annotations under TYPE_CHECKING resolve too."""
    modules = {}
    for path in (ROOT / "rbwave").rglob("*.py"):
        for node in ast.parse(path.read_text("utf-8")).body:
            if isinstance(node, ast.ClassDef) and not node.name.startswith("_"):
                modules[node.name] = ".".join(path.relative_to(ROOT).with_suffix("").parts)
    return modules


@cache
def manual_words():
    pages = [path.read_text("utf-8") for path in (ROOT / "docs").glob("*.md") if path.stem != "development"]
    return set(re.findall(r"\w+", " ".join(re.findall(r"`+([^`]+)`+", "\n".join(pages))))) - HOMONYMS


def classes_in(annotation):
    names = [name for name in re.findall(r"\w+", str(annotation)) if name in class_modules()]
    return [getattr(import_module(class_modules()[name]), name) for name in names]


def members(cls):
    """Yield the methods and properties that rbwave defines and the manual names, which are the public ones."""
    for name in dir(cls):
        member = inspect.getattr_static(cls, name)
        is_property = isinstance(member, property | cached_property)
        function = getattr(member, "fget", None) or getattr(member, "func", None) or getattr(member, "__func__", member)
        is_ours = inspect.isfunction(function) and function.__module__.startswith("rbwave.")
        if is_ours and not name.startswith("_") and name in manual_words():
            yield name, function, is_property


def public_fields(cls):
    fields = dataclasses.fields(cls) if dataclasses.is_dataclass(cls) else ()
    return [field for field in fields if not field.name.startswith("_") and field.name in manual_words()]


@cache
def reachable():
    """Return the classes, and by name the functions and properties, that the exports lead to by their results."""
    exports = [getattr(rbwave, name) for name in rbwave.__all__]
    functions = {export.__name__: export for export in exports if inspect.isfunction(export)}
    properties = {}
    classes = set()
    waiting = list(filter(inspect.isclass, exports))
    for function in functions.values():
        waiting += classes_in(inspect.signature(function).return_annotation)
    while waiting:
        cls = waiting.pop()
        if cls in classes:
            continue
        classes.add(cls)
        for name, function, is_property in members(cls):
            (properties if is_property else functions)[f"{cls.__name__}.{name}"] = function
            waiting += classes_in(inspect.signature(function).return_annotation)
    return classes, functions, properties


def section(documented, title):
    """Return the lines of one section of a docstring, or an empty string."""
    parts = re.split(r"^([A-Z][\w ]+)\n-{3,}\n", inspect.getdoc(documented) or "", flags=re.MULTILINE)
    return dict(zip(parts[1::2], parts[2::2], strict=True)).get(title, "").strip()


def entries(documented, title):
    """Return the names that a section lists with an indented description."""
    heads = re.findall(r"^(\S[^:\n]*)(?::.*)?\n +\S", section(documented, title), flags=re.MULTILINE)
    return set(re.findall(r"\w+", " ".join(heads)))


def undocumented_arguments(function, documented):
    """Keywords of the type ``Unpack[SomeTypedDict]`` count as one argument for each key."""
    names = set()
    for name, parameter in inspect.signature(function).parameters.items():
        tables = list(filter(is_typeddict, get_args(parameter.annotation)))
        names |= set(tables[0].__annotations__) if tables and parameter.kind is parameter.VAR_KEYWORD else {name}
    return sorted(names - {"self", "cls"} - entries(documented, "Parameters"))


def test_the_walk_reaches_what_functions_and_methods_return():
    classes, functions, _ = reachable()
    assert {"Answer", "Traces", "Solution", "Field", "State", "Fit", "Certificate"} <= {c.__name__ for c in classes}
    assert {"train", "Model.query", "Reductor.reduce", "Field.at", "Fit.sample", "Certificate.save"} <= set(functions)


def test_every_argument_is_described():
    missing = {name: undocumented_arguments(function, function) for name, function in reachable()[1].items()}
    # Users get a Model from train or load, and exceptions take Python's own arguments.
    for cls in filter(inspect.isclass, (getattr(rbwave, name) for name in rbwave.__all__)):
        if cls is not rbwave.Model and not issubclass(cls, Exception):
            missing[cls.__name__] = undocumented_arguments(cls.__init__, cls)
    assert {name: arguments for name, arguments in missing.items() if arguments} == {}


def test_every_result_is_described():
    returning = {name: f for name, f in reachable()[1].items() if inspect.signature(f).return_annotation is not None}
    assert [name for name, function in returning.items() if not section(function, "Returns")] == []


def test_every_attribute_is_described():
    classes, _, properties = reachable()
    listed = {cls.__name__: entries(cls, "Attributes") | entries(cls, "Parameters") for cls in classes}
    names = [name for name, function in properties.items() if not function.__doc__]
    names += [f"{cls.__name__}.{field.name}" for cls in classes for field in public_fields(cls)]
    pairs = [name.split(".") for name in sorted(names)]
    assert [f"{owner}.{name}" for owner, name in pairs if name not in listed[owner]] == []

"""Every public name has a docstring that lists its arguments, and the examples run."""

import doctest
import inspect
import re
from dataclasses import dataclass, is_dataclass
from functools import cached_property
from importlib import import_module

import pytest
from pydantic import BaseModel

from tsforecast.cli.plugins import purpose
from tsforecast.config.schema import study_schema
from tsforecast.plugin import Kernel

MODULES = ["tsforecast", "tsforecast.plugin", "tsforecast.testing", "tsforecast.data"]
NEED_AN_EXAMPLE = [
    *["Study", "auto", "load_model", "Result", "check_plugin", "register"],
    *["Model", "LagModel", "Kernel", "Transform", "Metric", "Strategy"],
    *["param", "Int", "Float", "Log", "Choice"],
    *["Series.of", "fit_model", "backtest_model", "remember"],
]
ARGUMENTS_SECTION = re.compile(r"^(?:Args|Attributes):\n((?:(?: .*)?\n)*)", re.MULTILINE)


def is_ours(item):
    """A class or function of this project, so no type alias and nothing from a library."""
    is_definition = inspect.isclass(item) or inspect.isfunction(item)
    return is_definition and item.__module__.partition(".")[0] == "tsforecast"


def function_of(member):
    if isinstance(member, property):
        return member.fget
    if isinstance(member, cached_property):
        return member.func
    return getattr(member, "__func__", member)


def methods_of(owner):
    """Public methods and properties. An override without a docstring stands for its base's."""
    found = {}
    for base in reversed(owner.__mro__):
        for name, member in vars(base).items():
            # pydantic adds model_post_init, and makes it look like the class's own.
            if name.startswith("_") or name == "model_post_init":
                continue
            function = function_of(member)
            if is_ours(function) and (function.__doc__ or name not in found):
                found[name] = function
    return found.values()


def public_objects():
    found = {}
    for module in map(import_module, MODULES):
        for item in filter(is_ours, (getattr(module, name) for name in module.__all__)):
            for each in (item, *(methods_of(item) if inspect.isclass(item) else ())):
                assert found.setdefault(each.__qualname__, each) is each
    return found


def docstring_of(item):
    text = inspect.cleandoc(item.__doc__ or "")
    is_generated = is_dataclass(item) and text.startswith(f"{item.__name__}(")
    return "" if is_generated else text


def arguments_of(item):
    if inspect.isclass(item) and issubclass(item, BaseModel):
        # A field's help text is its documentation.
        return [name for name, field in item.model_fields.items() if not field.description]
    function = item.__init__ if inspect.isclass(item) else item
    if not is_ours(function) and not is_dataclass(item):
        return []
    names = inspect.signature(function).parameters
    return [name for name in names if name not in ("self", "cls") and not name.startswith("_")]


def unlisted_arguments(item):
    sections = "".join(ARGUMENTS_SECTION.findall(docstring_of(item) + "\n"))
    listed = re.findall(r"^    \**(\w+)(?: \(.*?\))?:\s+\S", sections, re.MULTILINE)
    return [name for name in arguments_of(item) if name not in listed]


def doctest_of(name):
    """It starts from an empty namespace, so that a reader can paste it as it is."""
    text, namespace = docstring_of(PUBLIC[name]), {"__name__": "__main__"}
    return doctest.DocTestParser().get_doctest(text, namespace, name, None, None)


PUBLIC = public_objects()


@pytest.mark.parametrize("name", PUBLIC)
def test_has_a_docstring_that_lists_its_arguments(name):
    assert docstring_of(PUBLIC[name]), f"{name} has no docstring"
    assert unlisted_arguments(PUBLIC[name]) == []


@pytest.mark.parametrize("name", NEED_AN_EXAMPLE)
def test_a_main_name_has_an_example(name):
    assert doctest_of(name).examples


@pytest.mark.parametrize("name", [name for name in PUBLIC if doctest_of(name).examples])
def test_the_example_runs(name, registry):
    flags, report = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE, []
    runner = doctest.DocTestRunner(verbose=False, optionflags=flags)
    assert not runner.run(doctest_of(name), out=report.append).failed, "".join(report)


def test_an_argument_counts_as_listed_only_in_its_section():
    def scale(values, factor, *, offset):
        """Multiply `values` by `factor`.

        Args:
            values: What to scale, by a
                factor: any number.

        Returns:
            offset: Not an argument here.
        """

    scale.__module__ = "tsforecast"
    assert unlisted_arguments(scale) == ["factor", "offset"]


def test_the_signature_that_dataclass_writes_is_no_docstring():
    @dataclass
    class Bare:
        size: int

    assert docstring_of(Bare) == ""
    assert unlisted_arguments(Bare) == ["size"]


def test_a_plugin_without_a_docstring_does_not_show_its_contracts(registry):
    class Bare(Kernel):
        name = "bare"

        def gram(self, left, right):
            return left @ right.T

    registry.add_all([Bare], "a test")
    _, *options = study_schema()["$defs"]["kernel"]["anyOf"]
    (schema,) = (o for o in options if o["properties"].get("name") == {"const": "bare"})
    assert purpose(Bare) == schema["description"] == ""

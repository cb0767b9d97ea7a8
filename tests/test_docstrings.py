"""The public names are documented in NumPy's style, with examples that run."""

import dataclasses
import doctest
import inspect
import re

import pytest

import imgtest

PUBLIC = {name: getattr(imgtest, name) for name in imgtest.__all__ if name != "simulate"}
PUBLIC |= {name: getattr(imgtest.simulate, name) for name in imgtest.simulate.__all__}
FUNCTIONS = [name for name, thing in PUBLIC.items() if inspect.isfunction(thing)]
RECORDS = [name for name, thing in PUBLIC.items() if dataclasses.is_dataclass(thing)]


def listed(thing, section):
    """The names that start an entry of a section."""
    text = re.search(rf"{section}\n-+\n(.*?)(\n\n\w+\n-+\n|\Z)", inspect.getdoc(thing), re.S)[1]
    return {
        name
        for line in re.findall(r"(?m)^[\w*][\w*, ]*", text)
        for name in re.findall(r"\w+", line)
    }


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_documents_every_parameter(name):
    function = PUBLIC[name]
    assert listed(function, "Parameters") == set(inspect.signature(function).parameters)
    assert listed(function, "Returns") and ">>>" in function.__doc__


@pytest.mark.parametrize("name", RECORDS)
def test_a_record_documents_every_attribute(name):
    attributes = {field.name for field in dataclasses.fields(PUBLIC[name])}
    assert listed(PUBLIC[name], "Attributes") >= attributes


@pytest.mark.parametrize("name", [name for name in PUBLIC if ">>>" in PUBLIC[name].__doc__])
def test_the_example_runs(name):
    runner = doctest.DocTestRunner()
    for example in doctest.DocTestFinder().find(PUBLIC[name], name):
        runner.run(example)
    assert runner.tries and not runner.failures

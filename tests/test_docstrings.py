"""`help()` is enough: a docstring names every parameter, and its examples run."""

import doctest
import inspect
import re

import pytest
from sklearn.base import BaseEstimator
from torch.nn import Module

from tests.formats.interface import parameters, public_objects

PUBLIC = public_objects()
WITH_EXAMPLES = [name for name, value in PUBLIC.items() if ">>>" in (value.__doc__ or "")]


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_an_example_prints_what_it_shows(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, {}, name, None, None)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    assert not runner.run(example).failed


@pytest.mark.parametrize("name", PUBLIC)
def test_a_docstring_describes_every_parameter(name):
    text = inspect.getdoc(PUBLIC[name])
    assert text
    headings = re.findall(r"^([\w*, ]+?)(?: :.*)?\n {4}\S", text, re.MULTILINE)
    described = set(re.findall(r"\w+", " ".join(headings)))
    assert {each[0] for each in parameters(PUBLIC[name]) or ()} - {"self"} <= described


def test_every_layer_network_and_estimator_has_an_example():
    kinds = {name: value for name, value in PUBLIC.items() if inspect.isclass(value)}
    wanted = {name for name, kind in kinds.items() if issubclass(kind, BaseEstimator | Module)}
    assert not wanted - set(WITH_EXAMPLES)

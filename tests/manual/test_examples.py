"""The examples in the docstrings of the public API run, and print what they show.

Run those of one name with ``pytest tests/manual/test_examples.py -k Hazards``.
"""

import ast
import doctest
import inspect
from functools import cached_property

import pytest

import bayes_reserve as br
from bayes_reserve.quarter_end.movement import Movement
from bayes_reserve.quarter_end.one_year import OneYear
from bayes_reserve.quarter_end.review import Review

PUBLIC = {name: getattr(br, name) for name in br.__all__ if name != "__version__"}
RETURNED = {kind.__name__: kind for kind in (Movement, OneYear, Review)}
FIXTURES = {"claims", "fit", "reserves"}


def examples(text):
    return doctest.DocTestParser().get_examples(inspect.cleandoc(text or ""))


def docstrings():
    """Those with examples, by name. An inherited member counts once, under its first name."""
    found = {}
    for name, value in (PUBLIC | RETURNED).items():
        found[value] = name, value.__doc__
        for member, own in inspect.getmembers_static(value) if inspect.isclass(value) else ():
            own = own.fget if isinstance(own, property) else own
            own = own.func if isinstance(own, cached_property) else getattr(own, "__func__", own)
            is_ours = inspect.isfunction(own) and own.__module__.startswith("bayes_reserve")
            if is_ours and not member.startswith("_"):
                found.setdefault(own, (f"{name}.{member}", own.__doc__))
    return {name: text for name, text in found.values() if examples(text)}


def fixtures_of(test):
    """Those that an example reads before it has made its own."""
    needed, made = set(), set()
    for example in test.examples:
        names = [node for node in ast.walk(ast.parse(example.source)) if isinstance(node, ast.Name)]
        needed |= {node.id for node in names if isinstance(node.ctx, ast.Load)} - made
        made |= {node.id for node in names if isinstance(node.ctx, ast.Store)}
    return needed & FIXTURES


DOCSTRINGS = docstrings()


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_has_an_example(name):
    assert examples(PUBLIC[name].__doc__), f"Give {name} an Examples section."


@pytest.mark.filterwarnings("ignore::bayes_reserve.ReserveWarning")
@pytest.mark.parametrize("name", DOCSTRINGS)
def test_an_example_prints_what_it_shows(name, request, beside_the_sample):
    test = doctest.DocTest(examples(DOCSTRINGS[name]), {"br": br}, name, None, None, None)
    assert not any(doctest.SKIP in example.options for example in test.examples)
    test.globs |= {each: request.getfixturevalue(each) for each in fixtures_of(test)}
    flags, report = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE, []
    result = doctest.DocTestRunner(verbose=False, optionflags=flags).run(test, out=report.append)
    if result.failed:
        pytest.fail("".join(report), pytrace=False)

import ast
import pickle

import pytest

import pcg_dask as pcg
from pcg_dask._messages import Message, Remedy, message_of
from tests.advice import follow_advice
from tests.support import ROOT


def calls_of(name, tree):
    return [n for n in ast.walk(tree) if isinstance(n, ast.Call) and getattr(n.func, "id", None) == name]


def trees(folder):
    return [ast.parse(path.read_text(encoding="utf-8")) for path in (ROOT / folder).rglob("*.py")]


def test_a_message_keeps_its_parts_through_a_worker():
    sent = Message("skewed", "'{x}' is skewed.", "Use {}.", Remedy(transform="rank"))
    error = pickle.loads(pickle.dumps(pcg.InputError(sent)))
    received = message_of(error)
    assert str(error) == "'{x}' is skewed. Use transform='rank' (--transform rank)."
    assert (received.code, received.problem) == ("skewed", "'{x}' is skewed.")
    assert [remedy.options for remedy in received.remedies] == [{"transform": "rank"}]


def test_advice_that_is_refused_fails_its_test():
    def stubborn(**_):
        raise pcg.InputError(Message("stubborn", "No.", "Give {}.", Remedy(seed=1)))

    with pytest.raises(AssertionError, match="advised, then refused"):
        follow_advice("stubborn", stubborn)


def test_the_advice_of_every_message_is_followed_by_some_test():
    """A message that has fields for its advice may have remedies, and its code must appear in such a test."""
    advising = {
        call.args[0].value
        for tree in trees("pcg_dask")
        for call in calls_of("Message", tree)
        if isinstance(call.args[0], ast.Constant)
        and any(
            calls_of("Remedy", field) or isinstance(field, ast.Name | ast.Starred) for field in call.args[3:]
        )
    }
    followed = {
        node.value
        for tree in trees("tests")
        if calls_of("follow_advice", tree)
        for node in ast.walk(tree)
        if isinstance(node, ast.Constant) and isinstance(node.value, str)
    }
    assert advising - followed == set()

"""A program that was written against a release keeps working. released.py records a release's interface."""

import functools
import json
from pathlib import Path

import pytest
import released
from support import FIXTURES

import harqsim

RELEASED = json.loads((FIXTURES / "released-interface.json").read_text())


def test_public_names_remain():
    assert set(RELEASED["names"]["harqsim"]) <= set(harqsim.__all__)


@pytest.mark.parametrize("name", RELEASED["signatures"])
def test_arguments_keep_their_names_places_and_defaults(name):
    now = released.signature(functools.reduce(getattr, name.split("."), harqsim))
    by_name = {argument: (place, kind, default) for place, (argument, kind, default) in enumerate(now)}
    for place, (argument, kind, default) in enumerate(RELEASED["signatures"][name]):
        new_place, new_kind, new_default = by_name.pop(argument)
        assert new_kind == kind, argument
        assert kind == "KEYWORD_ONLY" or new_place == place, argument
        if default is not None and argument != "version":  # a required argument may gain a default
            assert new_default == default, argument
    assert [argument for argument, (_, _, default) in by_name.items() if default is None] == []


@pytest.mark.parametrize("command", RELEASED["flags"])
def test_commands_keep_their_flags(command):
    now = released.flags(command)
    assert {flag: now.get(flag) for flag in RELEASED["flags"][command]} == RELEASED["flags"][command]


@pytest.mark.parametrize("command", RELEASED["config keys"])
def test_configs_keep_their_keys(run, command):
    def is_known(key):
        Path("c.toml").write_text(f"{key} = []\nstop-here = 1\n")  # the second key keeps the command from running
        said = run(f"{command} c.toml", status=2).stderr
        return f"{key!r} is unknown" not in said and "is for another command" not in said

    assert not is_known("no-such-key")
    assert [key for key in RELEASED["config keys"][command] if not is_known(key)] == []


def test_results_keep_their_columns_and_new_ones_come_last(run):
    now = released.columns()
    assert {source: now[source][: len(own)] for source, own in RELEASED["columns"].items()} == RELEASED["columns"]


def test_a_misspelt_argument_is_a_type_error():
    with pytest.raises(TypeError, match="max_los"):
        harqsim.optimize(harqsim.Synthetic(), max_los=0.1)

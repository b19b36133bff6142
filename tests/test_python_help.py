"""help() on every public name gives a summary, each parameter, the result and an example."""

import dataclasses
import inspect
import pydoc
import re

import pytest

import harqsim
from harqsim.base.keywords import spelt_out
from harqsim.base.options import Choice, Options, Real, option

PUBLIC = {name: getattr(harqsim, name) for name in harqsim.__all__}
# These methods are how a sweep talks to a link, or a command to a table. docs/python.md does not offer them.
INTERNAL_METHODS = {"backlog_after", "counts", "drawn_warnings", "measure_command", "outcomes", "resuming", "slot"}
INTERNAL_METHODS |= {"warnings", "why_undecodable", *vars(Options)}
METHODS = {
    f"{name}.{method}": function
    for name, owner in PUBLIC.items()
    if inspect.isclass(owner)
    for method, function in inspect.getmembers(owner, inspect.isfunction)
    if method == "__call__" or not (method.startswith("_") or method in INTERNAL_METHODS)
}


def sections(thing):
    parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", (inspect.getdoc(thing) or "") + "\n", flags=re.MULTILINE)
    return {"Summary": parts[0], **dict(zip(parts[1::2], parts[2::2], strict=True))}


def described(thing, *titles):
    """The names that have a line of their own in these sections, with an indented description below it."""
    text = "".join(sections(thing).get(title, "") for title in titles)
    entries = re.findall(r"^\**(\w[\w, ]*?)(?: : .+)?\n {4}\S", text, flags=re.MULTILINE)
    return {name for entry in entries for name in entry.split(", ")}


def faults(thing, needs_example=True):
    found, parts = [], sections(thing)
    if not parts["Summary"].strip().split("\n")[0].endswith("."):
        found.append("no summary")
    if needs_example and ">>> " not in parts.get("Examples", ""):
        found.append("no example")
    if inspect.isclass(thing) and issubclass(thing, Exception):
        return found
    signature = inspect.signature(thing)
    names = [name for name in signature.parameters if name != "self" and not name.startswith("_")]
    known = described(thing, "Parameters", "Other Parameters", "Attributes")
    found += [f"{name} has no description" for name in names if name not in known]
    found += [f"{name} is no parameter" for name in described(thing, "Parameters") if name not in names]
    if not inspect.isclass(thing) and signature.return_annotation is not None and "Returns" not in parts:
        found.append("no result")
    return found


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_is_described(name):
    assert faults(PUBLIC[name]) == []


@pytest.mark.parametrize("name", METHODS)
def test_a_public_method_is_described(name):
    assert faults(METHODS[name], needs_example=False) == []  # its class has the example


@dataclasses.dataclass(frozen=True)
class Weather(Options):
    title = "The weather"

    wind: float = option(2.0, Real(0), "The speed, unless --no-wind-at-all.", metavar="HZ", also="breeze")
    sky: str = option(None, Choice(("blue", "grey")), "The colour.", shown="blue", in_python="Or a function.")
    secret: float = option(None, Real(0))


@spelt_out("place", "sky")
def forecast(place, days: int = 1, *, weather: Weather) -> str:
    """Guess.

    Parameters
    ----------
    place : str
        Where.
    days : int
    hours : int
        How long.
    """


def test_the_check_finds_what_is_missing():
    missing = ["days has no description", "secret has no description", "hours is no parameter"]
    assert faults(forecast) == ["no example", *missing[:2], "no result"]
    assert faults(forecast.__wrapped__)[-2] == missing[2]
    assert "no summary" in faults(lambda: None)


def test_an_option_is_described_from_its_declaration():
    parts = sections(forecast)
    assert "sky : {'blue', 'grey'}, optional\n    The colour. Or a function. Default: blue.\n" in parts["Parameters"]
    assert parts["Other Parameters"].startswith(
        "**The weather**\n\nwind, breeze : float, in Hz, default 2.0\n    The speed, unless `no_wind_at_all`.\n"
    )


@pytest.mark.parametrize("name", ["simulate", "bler", "LdpcLink"])
def test_help_shows_a_short_signature_and_inspect_the_whole(name):
    text = pydoc.plain(pydoc.render_doc(PUBLIC[name]))
    assert len(re.search(rf"{name}\((?!harqsim).*\*\*options\)", text)[0]) < 100
    assert "rx_antennas" in inspect.signature(PUBLIC[name]).parameters


@pytest.mark.parametrize(
    ("name", "wrong", "right"),
    [("simulate", "mean_snrs", "mean_snr"), ("bler", "minbler", "min_bler"), ("LdpcLink", "prb", "prbs")],
)
def test_a_misspelt_keyword_gets_the_nearest_one(name, wrong, right):
    with pytest.raises(TypeError, match=rf"{name}\(\) .* '{wrong}'. Did you mean {right}\?"):
        PUBLIC[name](**{wrong: 1})

"""A comma between digits may be a decimal mark or separate a list."""

import warnings

import click
import pytest

from harqsim.cli import cli
from harqsim.cli.config import read_config


def parsed(command, *words):
    """Return the options as the command would get them, and the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        context = cli.commands[command].make_context(command, list(words))
    return context.params, " ".join(str(each.message) for each in caught)


@pytest.mark.parametrize(
    ("command", "name", "text", "value", "spellings"),
    [
        ("bler", "doppler", "5,70", 5.7, ["5.70", "'5;70'"]),
        ("bler", "prbs", "4,0", 4, ["4.0", "'4;0'"]),
        ("simulate", "doppler", "5,70", 5.7, ["5.70", "--doppler 5 and once with --doppler 70"]),
        ("simulate", "mcs", "4,10", 4.1, ["4.10", "--mcs 4 and once with --mcs 10"]),
        ("bler", "snr", "2,5", [2, 5], ["2.5", "'2;5'"]),
        ("bler", "snr", "0:4:2,5", [0, 2, 4, 5], ["0:4:2.5", "'0:4:2;5'"]),
        ("bler", "tap-k-factors", "13,3", [13, 3], ["13.3", "'13;3'"]),
    ],
)
def test_an_unclear_comma_keeps_its_meaning_and_shows_both_spellings(command, name, text, value, spellings):
    options, said = parsed(command, f"--{name}", text)
    assert options[name.replace("-", "_")] == value
    assert all(spelling in said for spelling in spellings)


@pytest.mark.parametrize(
    ("name", "text", "value"),
    [
        ("doppler", "5.70", 5.7),
        ("doppler", "5;70", [5, 70]),
        ("doppler", "5,5;70", [5.5, 70]),
        ("doppler", "5,70,300", [5, 70, 300]),
        ("doppler", "0,05", 0.05),
        ("snr", "5,10", [5, 10]),
        ("snr", "2,5;3", [2.5, 3]),
        ("mcs", "4,5", [4, 5]),
        ("prbs", "4,8", [4, 8]),
        ("rv-sequence", "0,2", [0, 2]),
    ],
)
def test_a_clear_comma_gets_no_warning(name, text, value):
    options, said = parsed("bler", f"--{name}", text)
    assert (options[name.replace("-", "_")], said) == (value, "")


@pytest.mark.parametrize("line", ["doppler = 5,70", 'doppler = "5,70"'])
def test_a_config_gets_the_same_warning(tmp_path, line):
    (tmp_path / "c.toml").write_text(line)
    with pytest.warns(UserWarning, match="5.70 for that number, or '5;70'"):
        assert read_config(str(tmp_path / "c.toml"), click.Context(cli.commands["bler"])) == {"doppler": 5.7}

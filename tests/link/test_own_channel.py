"""A channel and its option, both added from this one file, and used from the command line to a simulation."""

from support import python

SCRIPT = """
from dataclasses import dataclass

from harqsim.link import config
from harqsim.base.options import Options, Real, option


@dataclass(frozen=True)
class CableOptions(Options):
    title = "Cable"
    cable_loss: float | None = option(None, Real(0, 50), "In dB.")


config.LINK_OPTIONS.append(CableOptions)  # before the commands are made

import pytest
from click.testing import CliRunner

import harqsim
from harqsim.channels.flat import FlatChannel
from harqsim.cli import cli
from harqsim.link import propagation


@dataclass(frozen=True)
class Cable(FlatChannel):
    loss_db: float = 0

    def settings(self):
        return {"cable_loss": self.loss_db}

    def start(self, runs, processes, rng):
        course = super().start(runs, processes, rng)
        return lambda round_trip, mean, rng: course(round_trip, mean * 10 ** (-self.loss_db / 20), rng)


def cable(options, link):
    loss_db = options[CableOptions].cable_loss
    return Cable(link.symbols, 0, loss_db) if loss_db else None


propagation.CHANNELS.insert(0, cable)


def run(words, status=0):
    result = CliRunner().invoke(cli, words.split(), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result.output


open("cable.toml", "w").write("cable-loss = [0, 6]")
run("measure cable.toml --message-bits 104 --symbols 64 --levels 1 --min-per 0.02 -o tables")
assert "In dB." in run("bler --help-all") and "from 0 to 50" in run("bler --mcs 4 --cable-loss 51", 2)
plain, lossy = harqsim.load_all("tables").values()
assert lossy.link["cable_loss"] == 6 == harqsim.link_of(lossy).settings()["cable_loss"]
assert harqsim.required_snr([plain, lossy]).snr_db.diff()[1] == pytest.approx(6, abs=0.2)
row = harqsim.simulate(lossy, "one-shot", 1, 14, cycles=4000).iloc[0]
assert row.link == "real" and row.throughput == pytest.approx(row.predicted, abs=0.05)
"""


def test_a_channel_and_a_link_option_from_one_file(tmp_path):
    python(SCRIPT, cwd=tmp_path)

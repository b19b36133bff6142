"""A code that harqsim has never heard of, plugged in with one line."""

from types import MappingProxyType

import numpy as np
import pytest
from scipy import special
from support import csv, within_chance

import harqsim
from harqsim.codes import CODES
from harqsim.codes.block import Block
from harqsim.codes.code import Code
from harqsim.codes.decoder import Algorithm, PacketDecoder
from harqsim.codes.soft import Form, Soft


class Majority(PacketDecoder):
    def decode(self, llr, iterations, stop_at):
        return llr.reshape(4, -1).sum(axis=0) <= 0, 1


class Repetition(Code):
    name = kind = "repetition"
    max_payload_bits = 1000
    algorithms = MappingProxyType({"sum": Algorithm(Soft(Form.LLR), Majority)})

    def segment(self):
        k = self.sizes.message_bits
        return (Block(k, 4 * k, range(0), 0, 0, k, k, self.sizes.coded_bits),)

    def encode(self, block, words):
        return np.tile(words, 4)

    def buffer_positions(self, block, part):
        return np.roll(np.arange(block.length, dtype=np.int32), -part * block.coded_bits)

    def decoder(self, block, positions, packets, keep_bits):
        return Majority(block, positions, self.decoding, packets, keep_bits)


class Stepwise(PacketDecoder):
    """Each iteration adds one more copy of the message."""

    def decode(self, llr, iterations, stop_at):
        return llr.reshape(4, -1)[:iterations].sum(axis=0) <= 0, iterations


class Iterative(Repetition):
    name = kind = "iterative"
    defaults = MappingProxyType({"iterations": 4})

    def decoder(self, block, positions, packets, keep_bits):
        return Stepwise(block, positions, self.decoding, packets, keep_bits)


@pytest.mark.parametrize(("option", "copies"), [("", 4), ("--iterations 2", 2)])
def test_a_third_code_takes_the_options_that_it_lists(run, monkeypatch, option, copies):
    monkeypatch.setitem(CODES, "iterative", "harqsim.codes:Iterative")
    monkeypatch.setattr(harqsim.codes, "Iterative", Iterative, raising=False)
    link = "--code iterative --message-bits 200 --coded-bits 800 --modulation qpsk"
    run(f"measure {link} {option} --levels 1 --snr 4 --workers 1 -o t.h5")
    (point,) = harqsim.load("t.h5").runs
    wrong_bit = special.ndtr(-((copies * 10**0.4) ** 0.5))
    assert within_chance(point.errors, point.packets, 1 - (1 - wrong_bit) ** 200)
    settings = harqsim.link_of("t.h5").settings()
    assert (settings["code"], settings["iterations"]) == ("iterative", copies)
    assert "is for nr-ldpc, not iterative" in run(f"measure {link} --schedule flooding -o u.h5", status=2).stderr


@pytest.mark.slow
def test_a_third_code_is_measured_and_simulated(run, monkeypatch):
    monkeypatch.setitem(CODES, "repetition", "harqsim.codes:Repetition")
    monkeypatch.setattr(harqsim.codes, "Repetition", Repetition, raising=False)
    link = "--code repetition --message-bits 200 --coded-bits 400 --modulation qpsk"
    run(f"measure {link} --levels 2 --min-per 0.02 -o t.h5")
    for point in harqsim.load("t.h5").runs:
        wrong_bit = special.ndtr(-((2 * 10 ** (point.snr_db / 10)) ** 0.5))
        assert within_chance(point.errors, point.packets, 1 - (1 - wrong_bit) ** (200 * (1 - point.rho)))
    frame = csv(run("simulate t.h5 --scheme layered,chase --rounds 3 --mean-snr 7 --cycles 4000 --format csv"))
    assert set(frame.link) == {"real"}
    assert frame.throughput.tolist() == pytest.approx(
        frame.predicted, abs=2 * (frame.throughput_high - frame.throughput).max()
    )

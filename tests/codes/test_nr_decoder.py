import math

import numpy as np
import pytest

import harqsim
from harqsim.codes.code import Sizes
from harqsim.codes.nr.code import LdpcCode
from harqsim.codes.nr.graphs import LIFTING_SETS
from harqsim.codes.options import CodeOptions
from harqsim.codes.soft import from_llrs
from harqsim.execution.seeds import generator
from harqsim.simd.layout import from_words, to_rows, to_words


def noisy(packets, k, mean, graph=2):
    rng = np.random.default_rng(0)
    messages = rng.integers(0, 2, (packets, k))
    sent = harqsim.ldpc_encode(messages, graph)
    return messages, (1 - 2.0 * sent) * rng.normal(mean, (2 * mean) ** 0.5, sent.shape)


def by_the_rule(llr, code, iterations, flooding, rule):
    """Belief propagation in plain numpy; `rule` makes a check's message from its other inputs."""
    z, belief = code.z, np.concatenate([np.zeros(2 * code.z), llr])
    belief[code.blocks[0].fillers] = 1e4
    (rows, columns), shifts = code.graph.entries.T, code.graph.shifts[:, LIFTING_SETS[z]]
    layers = [columns[rows == r] * z + (np.arange(z)[:, None] + shifts[rows == r]) % z for r in range(rows.max() + 1)]
    messages = [np.zeros(bits.shape) for bits in layers]
    for _ in range(iterations):
        heard = belief.copy() if flooding else belief
        for bits, old in zip(layers, messages, strict=True):
            inputs = heard[bits] - old
            new = np.stack([rule(np.delete(inputs, j, axis=1)) for j in range(bits.shape[1])], axis=1)
            belief[bits] += new - old
            old[:] = new
    return belief[: code.sizes.message_bits]


RULES = {
    "sum-product": lambda x: 2 * np.arctanh(np.tanh(x / 2).prod(axis=1).clip(-1 + 1e-15, 1 - 1e-15)),
    "min-sum": lambda x: 0.75 * np.sign(x).prod(axis=1) * np.abs(x).min(axis=1),
}


@pytest.mark.parametrize("schedule", ["layered", "flooding"])
@pytest.mark.parametrize("algorithm", ["sum-product", "log-sum-product", "min-sum"])
@pytest.mark.parametrize(("k", "graph"), [(40, 2), (1040, 2), (2112, 1)], ids=["16 seats", "2 seats", "1 seat"])
def test_decisions_are_those_of_the_rule(algorithm, schedule, k, graph):
    (messages, llr), code = noisy(3, k, 0.8, graph), LdpcCode(Sizes(k, 1), CodeOptions(base_graph=graph))
    decoded = harqsim.ldpc_decode(llr, k, graph, 3, algorithm=algorithm, schedule=schedule)
    beliefs = np.array(
        [by_the_rule(one, code, 3, schedule == "flooding", RULES[algorithm.removeprefix("log-")]) for one in llr]
    )
    clear = np.abs(beliefs) > 1e-4
    assert clear.mean() > 0.95 and (decoded != messages).any() and (decoded == (beliefs < 0))[clear].all()


@pytest.mark.parametrize("algorithm", ["sum-product", "min-sum", "log-sum-product"])
@pytest.mark.parametrize("k", [90, 960])
def test_early_stopping_ends_each_wanted_packet_when_it_is_first_right(algorithm, k):
    count = 70 if k < 100 or "log" not in algorithm else 20
    messages, llr = noisy(count, k, 1.0 if k > 100 else 0.9)
    decoded = np.array([harqsim.ldpc_decode(llr, k, 2, n, algorithm=algorithm) for n in range(1, 9)])
    right = (decoded == messages).all(axis=2)
    iterations, wanted = np.where(right.any(axis=0), right.argmax(axis=0) + 1, 8), np.arange(count) % 7 != 0
    code = LdpcCode(Sizes(k, 1), CodeOptions(base_graph=2, algorithm=algorithm, iterations=8))
    (block,) = code.blocks
    decoder = code.decoder(block, np.arange(block.length, dtype=np.int32), count, True)
    for part in slice(0, 16), slice(16, count):
        rows = to_rows(np.pad(llr[part], ((0, 0), (2 * code.z, 0))))
        rows[:, block.fillers] = np.inf
        from_llrs(rows, block.size, code.decoding.soft)
        decoder.feed(part.start, rows, code.split(to_words(messages[part]))[0], wanted[part])
    outcome, last = decoder.finish(), decoded[iterations - 1, range(count)]
    assert len(set(iterations)) > 2
    np.testing.assert_array_equal(outcome.iterations, iterations * wanted)
    np.testing.assert_array_equal(outcome.bit_errors, (last != messages).sum(axis=1) * wanted)
    np.testing.assert_array_equal(from_words(outcome.bits, count)[wanted, :k], last[wanted])


@pytest.mark.parametrize("z", [32, 64])
def test_the_stopping_test_sees_every_bit(z):
    """Packet i is said to have sent the zero word with bit i flipped, so it must never pass."""
    code = LdpcCode(Sizes(22 * z, 1), CodeOptions(base_graph=1, iterations=2))
    (block,), count = code.blocks, 22 * z
    positions = code.rows(block, np.zeros(0, np.int32))
    decoder = code.decoder(block, positions, count, False)
    decoder.feed(0, to_rows(np.full((count, len(positions)), 1e-3)), to_words(np.eye(count)), np.ones(count, bool))
    assert (decoder.finish().bit_errors == 1).all() and decoder.outcome.failed.all()


@pytest.mark.parametrize(
    ("link", "rho", "snrs"),
    [
        ({"message_bits": 104, "symbols": 64}, 0, [4, 6]),
        ({"message_bits": 480, "symbols": 128}, 0, [13.5, 15]),
        (
            {"message_bits": 480, "symbols": 128, "schedule": "flooding", "early_stop": False, "iterations": 9},
            1.875,
            [11.5],
        ),
        ({"transport_block_bits": 60, "symbols": 40, "modulation": "64qam", "earlier_snr": [1]}, 0.5, [0, 2]),
    ],
)
@pytest.mark.slow
def test_the_fast_decoder_and_the_textbook_fail_on_the_same_packets(link, rho, snrs):
    outcomes = []
    for algorithm in "sum-product", "log-sum-product":
        each = harqsim.LdpcLink(**link, algorithm=algorithm)
        each.chunk_packets = 160
        outcomes.append(np.concatenate([each.failures(rho, snr, [generator(0, snr)]) for snr in snrs]))
    assert 10 < outcomes[1].sum() < 0.9 * len(outcomes[1])
    assert (outcomes[0] != outcomes[1]).sum() <= outcomes[1].sum() / 100


@pytest.mark.parametrize("algorithm", ["sum-product", "min-sum", "log-sum-product"])
@pytest.mark.parametrize(("snr_db", "expected"), [(30, 0), (300, 0), (-100, 1), (-300, 1)])
def test_extreme_snrs_and_many_iterations(algorithm, snr_db, expected):
    link = harqsim.LdpcLink(message_bits=240, symbols=128, algorithm=algorithm, early_stop=False, iterations=50)
    link.chunk_packets = 16
    assert [link.failures(rho, snr_db, [generator(0)]).mean() for rho in (0, 1)] == [expected] * 2


@pytest.mark.statistical
@pytest.mark.parametrize(
    ("k", "e", "modulation", "schedule", "iterations", "ebn0", "errors", "frames"),
    [
        (64, 128, "qpsk", "flooding", 20, 2.0, 1547, 10_000),
        (500, 1000, "qpsk", "flooding", 20, 1.5, 521, 7000),
        (4000, 8000, "qpsk", "flooding", 20, 1.0, 831, 2000),
        (2048, 6156, "qpsk", "flooding", 40, 0.2, 1390, 10_000),
        (600, 1200, "16qam", "flooding", 20, 3.25, 329, 1000),
        (512, 1024, "bpsk", "layered", 10, 1.5, 102, 1383),
        (6144, 12288, "bpsk", "flooding", 20, 1.1, 103, 771),
        (6144, 12288, "bpsk", "layered", 10, 1.1, 113, 346),
    ],
)
@pytest.mark.slow
def test_published_error_rates(k, e, modulation, schedule, iterations, ebn0, errors, frames):
    """The first five are from Sionna 1.2.1's tutorials, and the others from AFF3CT's reference curves."""
    how = {"modulation": modulation, "schedule": schedule, "iterations": iterations, "early_stop": False}
    link = harqsim.LdpcLink(message_bits=k, coded_bits=e, **how)
    (ours,) = harqsim.measure(link, levels=1, snr=ebn0, snr_unit="ebn0", errors=400).runs
    sigma = math.sqrt((1 - errors / frames) * (1 / ours.errors + 1 / errors))
    assert abs(math.log(ours.errors / ours.packets * frames / errors)) < 3 * sigma

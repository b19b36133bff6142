"""Any parity-check matrix: its encoder and decoders, against plain numpy."""

import pickle

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import sparse

import harqsim
from harqsim.base.errors import InputError
from harqsim.codes.code import Sizes, code_class
from harqsim.codes.ldpc import encoder
from harqsim.codes.ldpc.decoders.byte_pool import run_adjusted_min_sum
from harqsim.codes.ldpc.decoders.fixed_point import FixedPoint, decode_integers
from harqsim.codes.ldpc.decoders.float_pool import run_exact_layered
from harqsim.codes.llrs import decode_llrs
from harqsim.codes.nr.code import LdpcCode
from harqsim.codes.options import CodeOptions
from harqsim.codes.soft import soft_rows
from harqsim.simd.layout import from_words, to_words

FAST = ["sum-product", "min-sum", "adjusted-min-sum", "offset-min-sum"]


def rank(matrix):
    basis = []
    for row in matrix:
        number = int("0" + "".join(map(str, row)), 2)
        for other in basis:
            number = min(number, number ^ other)
        basis += [number] * (number > 0)
    return len(basis)


def expanded(shifts, z):
    return np.block([[np.roll(np.eye(z, dtype=int), s, axis=1) * (s >= 0) for s in row] for row in shifts])


def random_code(seed, z, oddities):
    """The options of a random code, and its whole binary matrix."""
    rng = np.random.default_rng(seed)
    height = rng.integers(2, 30 if z == 1 else 7)
    width = max(height + rng.integers(2, 30 if z == 1 else 6), 70 * ("heavy" in oddities))
    is_entry = rng.random((height, width)) < rng.uniform(2, 4) / max(height, 5)
    is_entry[0, :2] = True
    if "heavy" in oddities:
        is_entry[1] = rng.permutation(width) < 64
    if "own" in oddities:
        is_entry[:, -1], is_entry[-1, -1] = False, True
    if "empty" in oddities:
        is_entry[:, rng.integers(2, width)] = False
    shifts = np.where(is_entry, rng.integers(0, z, is_entry.shape), -1)
    matrix = expanded(shifts, z)
    if z > 1:
        shifts = np.vstack([shifts, shifts[:1]]) if "dependent" in oddities else shifts
        return {"parity_check": shifts, "lifting": z}, expanded(shifts, z)
    if "dependent" in oddities:
        matrix = np.vstack([matrix, matrix[0] ^ matrix[1], 0 * matrix[0]])
    return {"parity_check": sparse.csr_array(matrix) if seed % 2 else matrix}, matrix


def code_of(options):
    given = CodeOptions(**options)
    return LdpcCode(LdpcCode.own_sizes(given), given)


def codewords(code, count):
    messages = np.random.default_rng(0).integers(0, 2, (count, code.blocks[0].size))
    return messages, from_words(code.encode(code.blocks[0], to_words(messages)), count)


CODES = (
    st.integers(0, 10**6),
    st.sampled_from([1, 1, 1, 2, 5, 16, 24]),
    st.sets(st.sampled_from(["heavy", "own", "empty", "dependent"])),
)
ALL_ODDITIES = {"heavy", "own", "empty", "dependent"}


def test_every_codeword_meets_its_checks(full):
    settings(max_examples=400 if full else 40)(given(*CODES)(example(0, 1, ALL_ODDITIES)(check_codewords)))()


def check_codewords(seed, z, oddities):
    options, matrix = random_code(seed, z, oddities)
    code = code_of(options)
    messages, words = codewords(code, 20)
    k, order = code.sizes.message_bits, code.lifted.encoder.order
    assert k == matrix.shape[1] - rank(matrix) and sorted(order) == list(range(matrix.shape[1]))
    assert (words[:, :k] == messages).all() and not (matrix[:, order] @ words.T % 2).any()
    if rank(matrix[:, k:]) == rank(matrix):
        assert (order == np.arange(len(order))).all()


RULES = {
    "sum-product": lambda x: 2 * np.arctanh(np.tanh(x / 2).prod(axis=1).clip(-1 + 1e-15, 1 - 1e-15)),
    "min-sum": lambda x: 0.75 * np.where(x < 0, -1, 1).prod(axis=1) * np.abs(x).min(axis=1, initial=1000),
}


def by_the_rule(llr, matrix, schedule, rule):
    """Two iterations of belief propagation on (packets, n) LLRs, one check at a time."""
    checks = [np.flatnonzero(row) for row in (matrix[::-1] if schedule == "layered-reversed" else matrix) if row.any()]
    belief, messages = llr.copy(), [np.zeros((len(llr), len(bits))) for bits in checks]
    for _ in range(2):
        heard = belief.copy() if schedule == "flooding" else belief
        for bits, old in zip(checks, messages, strict=True):
            inputs = heard[:, bits] - old
            new = np.stack([rule(np.delete(inputs, j, axis=1)) for j in range(len(bits))], axis=1)
            belief[:, bits] += new - old
            old[:] = new
    return belief


def decoded(code, llr):
    return from_words(decode_llrs(code, code.blocks[0], llr), len(llr))


def noisy(words, mean):
    return ((1 - 2.0 * words) * np.random.default_rng(1).normal(mean, (2 * mean) ** 0.5, words.shape)).astype("f4")


def test_each_fast_decoder_equals_its_twin(full):
    check_decoders(0, 1, ALL_ODDITIES, "layered")
    check_decoders(1, 5, ALL_ODDITIES, "layered-reversed")
    schedules = st.sampled_from(["layered", "layered-reversed", "flooding"])
    settings(max_examples=80 if full else 10)(given(*CODES, schedules)(check_decoders))()


def check_decoders(seed, z, oddities, schedule):
    options, matrix = random_code(seed, z, oddities)
    options |= {"schedule": schedule, "iterations": 2, "early_stop": False}
    code = code_of(options)
    k, llr = code.sizes.message_bits, noisy(codewords(code, 70)[1], 4.0 if "heavy" in oddities else 2.0)
    for name, rule in RULES.items():
        beliefs = by_the_rule(llr.astype(float), matrix[:, code.lifted.encoder.order], schedule, rule)[:, :k]
        is_clear = np.abs(beliefs) > 1e-3
        assert is_clear.mean() > 0.9
        for algorithm in [name, "log-sum-product"] if name == "sum-product" else [name]:
            own = code_of(options | {"algorithm": algorithm})
            assert (decoded(own, llr) == (beliefs < 0))[is_clear].all()
            posteriors, is_small = own.soft_output(own.blocks[0], llr[:2], [2, 2]), np.abs(beliefs[:2]) < 10
            assert posteriors[is_small] == pytest.approx(beliefs[:2][is_small], abs=0.01)
    layers = code.lifted.layers
    layers = layers.over(np.ones(layers.columns, bool), backwards=schedule == "layered-reversed")
    for algorithm, offset in {} if schedule == "flooding" else {("adjusted-min-sum", 0), ("offset-min-sum", 0.5)}:
        fast = decoded(code_of(options | {"algorithm": algorithm}), llr)
        own = code_of(options | {"algorithm": algorithm})
        steps = own.quantised(own.blocks[0], llr[:2])
        assert ((own.soft_output(own.blocks[0], steps / 6, [2, 2]) <= 0) == fast[:2]).all()
        for i in 0, 63, 69:
            assert (fast[i] == decode_integers(llr[i], layers, FixedPoint.of(8, offset), 2, adjusted=not offset)).all()


@pytest.mark.parametrize("algorithm", [*FAST, "log-sum-product", "map"])
@pytest.mark.parametrize("k", [40, 528, 1056])
def test_a_single_packet_fares_as_it_does_in_a_batch(algorithm, k):
    kind = code_class("lte-turbo" if algorithm == "map" else "nr-ldpc")
    code = kind(Sizes(k, 2 * k), CodeOptions(algorithm=algorithm, iterations=6))
    (block,), count = code.blocks, 24
    (words,) = code.split(to_words(np.random.default_rng(k).integers(0, 2, (count, k))))
    truth, sent = from_words(words, count), from_words(code.encode(block, words), count)
    assert (code.encode_one(block, truth[3]) == sent[3]).all()
    heard, llr = code.selection(block, 0), np.zeros(sent.shape, np.float32)
    llr[:, heard] = noisy(sent[:, heard], np.linspace(1.5, 4, count)[:, None])
    llr[::2, : k // 8] = np.where(truth[::2, : k // 8], -np.inf, np.inf)
    positions = code.rows(block, np.union1d(heard, np.arange(k)))
    decoder = code.decoder(block, positions, count, False)
    decoder.feed(0, soft_rows(llr[:, positions], block, code.decoding.soft), words, np.ones(count, bool))
    failed = decoder.finish().failed
    assert 0 < failed.sum() < count
    assert [not code.decode_one(block, each, bits) for each, bits in zip(llr, truth, strict=True)] == failed.tolist()


@pytest.mark.parametrize("algorithm", FAST)
def test_a_packet_in_every_lane_stops_as_it_does_alone(algorithm):
    code = code_of(random_code(4, 1, {"own"})[0] | {"algorithm": algorithm})
    (block,), count = code.blocks, 200
    messages, words = codewords(code, count)
    llr, positions = noisy(words, 3.0), np.arange(block.length, dtype=np.int32)
    decoder = code.decoder(block, positions, count, False)
    decoder.feed(0, soft_rows(llr, block, code.decoding.soft), to_words(messages), np.ones(count, bool))
    outcome = decoder.finish()
    assert len(set(outcome.iterations)) > 2 and (outcome.failed == (outcome.bit_errors > 0)).all()
    assert [not code.decode_one(block, *each) for each in zip(llr, messages, strict=True)] == outcome.failed.tolist()


@pytest.mark.parametrize("name", ["lte-turbo", "nr-ldpc"])
@pytest.mark.parametrize("bits", [13, 4000, 17_001])
def test_a_single_message_is_split_as_it_is_in_a_batch(name, bits):
    code = code_class(name)(Sizes(bits, 2 * bits, transport=True))
    message = np.random.default_rng(0).integers(0, 2, bits, np.uint8)
    for alone, words in zip(code.split_one(message), code.split(to_words(message[None])), strict=True):
        assert np.array_equal(alone, words[0])


def test_a_new_matrix_compiles_nothing():
    for seed, z in enumerate([1, 1, 5, 16, 96]):
        for algorithm in "sum-product", "adjusted-min-sum":
            code = code_of(random_code(seed, z, ALL_ODDITIES if seed % 2 else set())[0] | {"algorithm": algorithm})
            messages, words = codewords(code, 2)
            decoded(code, noisy(words, 3.0))
            code.decode_one(code.blocks[0], noisy(words[0], 3.0), messages[0])
    kernels = encoder._encode, encoder._invert, encoder._trace_effects, run_exact_layered, run_adjusted_min_sum
    assert [len(kernel.signatures) for kernel in kernels] == [1] * 5


HAMMING = np.array([[1, 1, 0, 1, 1, 0, 0], [1, 0, 1, 1, 0, 1, 0], [0, 1, 1, 1, 0, 0, 1]])


@pytest.mark.parametrize(
    ("options", "sizes", "sent"),
    [
        ({}, (4, 7), [0, 1, 2, 3, 4, 5, 6]),
        ({"punctured_columns": [1, 5]}, (4, 5), [0, 2, 3, 4, 6]),
        ({"message_bits": 2}, (2, 5), [0, 1, 4, 5, 6]),
        ({"coded_bits": 6}, (4, 6), [0, 1, 2, 3, 4, 5]),
        ({"code_rate": 4 / 9}, (4, 9), [0, 1, 2, 3, 4, 5, 6, 0, 1]),
        ({"code_rate": 1 / 2, "coded_bits": 6}, (3, 6), [0, 1, 2, 4, 5, 6]),
        ({"rv_sequence": [2]}, (4, 7), [3, 4, 5, 6, 0, 1, 2]),
    ],
)
def test_sizes_default_to_the_codes_own(options, sizes, sent):
    link = harqsim.LdpcLink(parity_check=HAMMING, modulation="bpsk", **options)
    code = pickle.loads(pickle.dumps(link.chain.code))
    assert (link.message_bits, link.coded_bits) == sizes and code == link.chain.code
    assert code.selection(code.blocks[0], 0).tolist() == sent


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"parity_check": np.vstack([HAMMING.T])}, "transposed"),
        ({"parity_check": HAMMING, "message_bits": 5}, "at most 4"),
        ({"parity_check": HAMMING, "base_graph": 1}, "one of them"),
        ({"parity_check": HAMMING, "punctured_columns": [7]}, "0 to 6"),
        ({"parity_check": HAMMING, "punctured_columns": range(7)}, "all the columns"),
        ({"parity_check": HAMMING, "transport_block_bits": 80}, "too few for a CRC"),
        ({"parity_check": 3 * HAMMING - 1}, "add --lifting"),
        ({"parity_check": sparse.csr_array(HAMMING), "lifting": 4}, "Drop --lifting"),
        ({"parity_check": 0 * HAMMING}, "no ones"),
        ({"parity_check": [[1, 0], [1]]}, "different lengths"),
        ({"parity_check": np.ones((2, 600))}, "limit is 512"),
        ({"parity_check": sparse.coo_array((2, 10**9))}, "limit is 524,288"),
        ({"parity_check": 3 * HAMMING - 1, "lifting": 100_000}, "limit is 524,288"),
        ({"lifting": 8}, "for --parity-check"),
        ({"base_graph": 3}, "from 1 to 2"),
        ({"base_graph": [[0, 1, 0, 0], [2, 3, 0, 0]], "message_bits": 40}, "singular"),
    ],
)
def test_what_is_no_code_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        harqsim.LdpcLink(**options)

"""The vectors are random blocks on which srsRAN and OpenAirInterface agree."""

import json

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy import sparse
from support import FIXTURES

import harqsim
from harqsim.codes.code import Sizes
from harqsim.codes.ldpc.encoder import encode_words
from harqsim.codes.nr import rate_matching
from harqsim.codes.nr.code import LdpcCode
from harqsim.codes.nr.given_graph import standard_graph
from harqsim.codes.nr.graphs import LIFTING_SETS
from harqsim.radio.constellations import get_modulation

CASES = json.loads((FIXTURES / "nr-vectors.json").read_text())["cases"]
SIZES = json.loads((FIXTURES / "tbs-vectors.json").read_text())["cases"]


def from_hex(text, count):
    return np.unpackbits(np.frombuffer(bytes.fromhex(text + "0" * (len(text) % 2)), np.uint8))[:count]


def clean(payload, g, m, rv=0, soft_buffer=None, *, rate):
    return 6.0 - 12.0 * harqsim.encode_transport_block(payload, g, m, rv, soft_buffer, code="nr-ldpc", code_rate=rate)


def receiver(size, m, rate, **options):
    return harqsim.TransportBlockDecoder(size, m, code="nr-ldpc", code_rate=rate, **options)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_vectors(case):
    payload, g, m, rv, limit = from_hex(case["message"], case["tbs"]), case["G"], case["Qm"], case["rv"], case["n_ref"]
    code = LdpcCode(Sizes(case["tbs"], g, m, True, case["R"]))
    assert (code.graph.number, code.z, code.crc[0]) == (case["base_graph"], case["Zc"], int(case["crc"][:2]))
    assert [(b.size, len(b.fillers), b.coded_bits) for b in code.blocks] == [
        (case["K"], case["fillers"], e) for e in case["E"]
    ]
    assert rate_matching.version_start(code.graph, code.z, rv, case["Ncb"]) == case["k0"]
    np.testing.assert_array_equal(clean(payload, g, m, rv, limit, rate=case["R"]) < 0, from_hex(case["coded"], g))

    decoder = receiver(case["tbs"], m, case["R"], soft_buffer=limit)
    decoder.decode(6.0 - 12.0 * from_hex(case["coded"], g), rv, new_data=True)
    decoded = decoder.decode(clean(payload, g, m, 0, limit, rate=case["R"]), new_data=False)
    assert decoded.crc_ok and (decoded.payload == payload).all()


def test_transport_block_sizes():
    found = [harqsim.transport_block_size(c["n_re"], c["qm"], c["rate_x1024"] / 1024, c["layers"]) for c in SIZES]
    assert found == [case["tbs"] for case in SIZES]
    assert harqsim.transport_block_size(3072, 4, 434 / 1024) == 5248  # a tie goes up
    assert harqsim.transport_block_size(744, 4, 658 / 1024, 2) == 3840  # N_info is not truncated


@pytest.mark.parametrize("graph", [standard_graph(1), standard_graph(2)], ids=["1", "2"])
def test_every_lifting_size_meets_its_checks_and_decodes(graph):
    rng = np.random.default_rng(0)
    assert len(LIFTING_SETS) == 51
    for z in LIFTING_SETS:
        blocks = [[None] * graph.shape[1] for _ in range(graph.shape[0])]
        for (row, column), shift in zip(graph.entries, graph.shifts[:, LIFTING_SETS[z]], strict=True):
            blocks[row][column] = sparse.coo_array((np.ones(z, int), (np.arange(z), (np.arange(z) + shift) % z)))
        checks, message = sparse.block_array(blocks), rng.integers(0, 2, (3, graph.message_columns * z), np.uint16)
        assert not (checks @ encode_words(graph.lifted(z).encoder, message).T % 2).any()
        k = z * (22 if graph.number == 1 else 10 if z > 64 else 6)
        llr = (1 - 2.0 * (sent := harqsim.ldpc_encode(message[:, :k], graph.number))) * rng.normal(8, 4, sent.shape)
        np.testing.assert_array_equal(harqsim.ldpc_decode(llr, k, graph.number), message[:, :k])


@given(st.integers(1, 20_000), st.sampled_from(["bpsk", "qpsk", "8psk", "64qam", "1024qam"]), st.floats(0.05, 0.9))
@example(8424, "qpsk", 0.5)
@example(552, "qpsk", 120 / 1024)
@example(16_850, "1024qam", 0.9)
def test_any_block_returns_through_a_clean_channel(size, modulation, rate):
    m = get_modulation(modulation).bits_per_symbol
    payload = np.random.default_rng(size).integers(0, 2, (2, size))
    sent = clean(payload, int((size + 100) / rate) // m * m, m, rate=rate) < 0
    llr = harqsim.demodulate(harqsim.awgn(harqsim.modulate(sent, modulation), 50, rng=0), 50, modulation)
    decoded = receiver(size, m, rate).decode(llr, new_data=True)
    assert decoded.crc_ok.all() and (decoded.payload == payload).all()


@pytest.mark.parametrize(
    ("size", "rate", "blocks", "z", "fillers"),
    [
        (552, 120 / 1024, 1, 64, 72),
        (8424, 0.5, 1, 384, 0),
        (8432, 0.5, 2, 208, 324),
        (3824, 0.2, 1, 384, 0),
        (3840, 0.2, 2, 208, 124),
    ],
)
def test_sizes_at_which_other_chains_went_wrong(size, rate, blocks, z, fillers):
    code = LdpcCode(Sizes(size, 20_000, 2, True, rate))
    assert (len(code.blocks), code.z, len(code.blocks[0].fillers)) == (blocks, z, fillers)


def test_a_short_retransmission_and_a_limited_buffer_after_another_block():
    old, new = np.random.default_rng(0).integers(0, 2, (2, 1032))
    decoder = receiver(1032, 2, 0.8)
    assert not decoder.decode(clean(old, 900, 2, rate=0.8), new_data=True).crc_ok
    assert decoder.decode(clean(old, 600, 2, 2, rate=0.8), 2, new_data=False).crc_ok
    for limit in None, 1300:
        decoder, llr = receiver(1032, 2, 0.8, soft_buffer=limit), clean(new, 1100, 2, 0, limit, rate=0.8) / 6
        decoder.decode(clean(old, 4000, 2, 0, limit, rate=0.8), new_data=True)
        fresh = receiver(1032, 2, 0.8, soft_buffer=limit).decode(llr, new_data=True)
        np.testing.assert_array_equal(decoder.decode(llr, new_data=True).payload, fresh.payload)


def test_repeated_bits_are_added():
    payload = np.random.default_rng(0).integers(0, 2, 24)
    llr = clean(payload, 842, 1, rate=0.03)
    llr[320:640] *= -0.9  # the second lap round the buffer all but cancels the first
    llr[640:] = 0
    assert (receiver(24, 1, 0.03).decode(llr, new_data=True).payload == payload).all()


@pytest.mark.parametrize("algorithm", ["sum-product", "min-sum", "log-sum-product"])
def test_silence_does_not_pass_the_crc(algorithm):
    assert not receiver(100, 2, 0.5, algorithm=algorithm).decode(np.zeros(400), new_data=True).crc_ok


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: clean(np.zeros(100), 1000, 6, rate=0.5), "996 or 1002"),
        (lambda: receiver(100, 2, None), "needs code_rate"),
        (lambda: harqsim.TransportBlockDecoder(100, 2, code_rate=0.5), "no use for it"),
        (lambda: harqsim.TransportBlockDecoder(100, 2, schedule="flooding"), "is for nr-ldpc"),
        (lambda: harqsim.ldpc_encode(np.zeros(3841), 2), "at most 3840, or base graph 1"),
        (lambda: harqsim.LdpcLink(message_bits=8449), "at most 8448"),
        (lambda: harqsim.ldpc_decode(np.zeros(2000), 100), "has 330"),
        (lambda: harqsim.ldpc_decode(1 - 2 * harqsim.ldpc_encode(np.ones(100)), 100), "wraps round"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(harqsim.InputError, match=message):
        call()

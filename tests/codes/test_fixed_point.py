"""The 8-bit LDPC decoders."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import harqsim
from harqsim.codes.ldpc.decoders.fixed_point import FixedPoint, decode_integers
from harqsim.codes.nr.given_graph import standard_graph
from harqsim.codes.nr.graphs import LIFTING_SETS

ALGORITHMS = ["adjusted-min-sum", "offset-min-sum"]


def assert_equals_twin(graph, k, columns, algorithm, bits, mean, packets, iterations=3):
    rng, graph = np.random.default_rng(k), standard_graph(graph)
    sent = harqsim.ldpc_encode(rng.integers(0, 2, (packets, k)), graph.number)
    z = sent.shape[1] // (graph.shape[1] - 2)
    columns = min(graph.message_columns + columns, graph.shape[1])
    llr = ((1 - 2.0 * sent) * rng.normal(mean, (2 * mean) ** 0.5, sent.shape)).astype(np.float32)[
        :, : (columns - 2) * z
    ]
    fast = harqsim.ldpc_decode(llr, k, graph.number, iterations, algorithm=algorithm, llr_bits=bits)
    whole = np.pad(llr, ((0, 0), (2 * z, 0)))
    whole[:, k : graph.message_columns * z] = np.inf
    adjusted, layers = algorithm == "adjusted-min-sum", graph.lifted(z).layers.over(np.arange(graph.shape[1]) < columns)
    number = FixedPoint.of(bits, 0 if adjusted else 0.5)
    for i in {0, packets - 1}:
        assert (decode_integers(whole[i], layers, number, iterations, adjusted=adjusted)[:k] == fast[i]).all()


@pytest.mark.parametrize("graph", [1, 2])
def test_every_lifting_size_equals_the_plain_twin(graph):
    for i, z in enumerate(LIFTING_SETS):
        k = z * (22 if graph == 1 else 10 if z > 64 else 6)
        assert_equals_twin(graph, k, 8, ALGORITHMS[i % 2], 8, 3.0, 35, iterations=2)


@given(
    st.sampled_from([1, 2]),
    st.integers(20, 1500),
    st.integers(4, 46),
    st.sampled_from(ALGORITHMS),
    st.integers(4, 8),
    st.sampled_from([0.5, 2.0, 6.0, 30.0]),
    st.integers(1, 40),
)
def test_any_format_equals_the_plain_twin(graph, k, columns, algorithm, bits, mean, packets):
    assert_equals_twin(graph, k, columns, algorithm, bits, mean, packets)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_sharing_lanes_changes_no_packet(algorithm):
    """A packet that stops early hands its SIMD lanes to the next one, while the other packets still decode."""
    link = harqsim.LdpcLink(message_bits=90, code_rate=1 / 2, modulation="qpsk", algorithm=algorithm)

    def counts(seeds):
        return link.counts(0, [1.5], [np.random.default_rng(seed) for seed in seeds])

    alone, after_others = counts([1]), counts([0, 1])
    assert 0.02 < alone["errors"].mean() < 0.9 and link.chain.code.z == 15
    for name, values in alone.items():
        assert (values == after_others[name][len(values) :]).all()


def snr_for(per, **options):
    table = harqsim.measure(harqsim.LdpcLink(modulation="qpsk", **options), levels=1, errors=300, min_per=per / 2)
    return harqsim.required_snr(table, per).iloc[0]


@pytest.mark.statistical
def test_it_is_near_the_exact_decoder_and_fewer_bits_lose_more():
    """The same packets meet each decoder, so the differences are much surer than each SNR."""
    sizes = {"message_bits": 256, "code_rate": 1 / 2}
    exact = snr_for(0.1, **sizes)
    eight, four = (snr_for(0.1, **sizes, algorithm="adjusted-min-sum", llr_bits=bits) for bits in (8, 4))
    assert -0.03 < eight.snr_db - exact.snr_db < 0.12 and four.snr_low_db > eight.snr_high_db


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize("bits", [4, 8])
def test_saturation_causes_no_errors(algorithm, bits):
    options = {"message_bits": 1000, "code_rate": 0.9, "algorithm": algorithm, "llr_bits": bits, "modulation": "256qam"}
    for extra, snr in ({}, 60), ({"earlier_snr": [25] * 7}, 25), ({"known_bits": "parity"}, 32), ({}, 32):
        table = harqsim.measure(harqsim.LdpcLink(**options | extra), levels=2, snr=snr, max_packets=256)
        assert not table.to_frame().errors.any()
    message = np.random.default_rng(0).integers(0, 2, 500)
    certain = np.where(harqsim.ldpc_encode(message), -np.inf, np.inf)
    assert (harqsim.ldpc_decode(certain, 500, algorithm=algorithm, llr_bits=bits) == message).all()


def test_silence_does_not_pass_the_crc():
    decoder = harqsim.TransportBlockDecoder(200, 2, code="nr-ldpc", code_rate=0.5, algorithm="adjusted-min-sum")
    assert not decoder.decode(np.zeros(400), new_data=True).crc_ok
    sent = harqsim.encode_transport_block(np.ones(200, int), 480, 4, 0, code="nr-ldpc", code_rate=0.5)
    assert decoder.decode(4.0 - 8.0 * sent, new_data=False, bits_per_symbol=4).crc_ok


def test_it_decodes_with_carried_bits():
    link = harqsim.LdpcLink(message_bits=1920, symbols=512, algorithm="adjusted-min-sum")
    frame = harqsim.simulate(link, "stacked,ir", 4, 14, cycles=1000)
    assert frame.throughput_low[0] > frame.throughput_high[1]


@pytest.mark.parametrize(
    ("options", "way_out"),
    [
        ("--llr-bits 6", "change --code"),
        ("--algorithm adjusted-min-sum", "--code nr-ldpc"),
        ("--code nr-ldpc --llr-bits 6", "adjusted-min-sum or offset-min-sum"),
        ("--code nr-ldpc --algorithm adjusted-min-sum --min-sum-offset 0", "offset-min-sum"),
        ("--code nr-ldpc --algorithm offset-min-sum --schedule flooding", "Drop --schedule"),
        ("--code nr-ldpc --algorithm offset-min-sum --llr-bits 9", "from 4 to 8"),
    ],
)
def test_options_that_do_not_fit_are_refused(run, options, way_out):
    assert way_out in run(f"measure -o t.h5 {options}", status=2).stderr

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from support import VECTORS, bits

import harqsim
from harqsim.codes.code import Sizes
from harqsim.codes.crc import CRC24A, attach_crc
from harqsim.codes.lte.segmentation import segment
from harqsim.radio.constellations import get_modulation


def clean(payload, g, rv=0):
    return 6.0 - 12.0 * harqsim.encode_transport_block(payload, g, 2, rv)


@pytest.mark.parametrize("case", VECTORS["transport_block"], ids=lambda case: case["a"])
def test_transport_block_vectors(case):
    payload, g, m = bits(case["payload"]), case["g"], case["bits_per_symbol"]
    segments = segment(Sizes(case["a"], g, m))
    assert [s.size for s in segments] == case["block_sizes"] and len(segments[0].fillers) == case["fillers"]
    np.testing.assert_array_equal(attach_crc(payload[None].astype(np.uint16), CRC24A)[0, -24:], bits(case["crc24a"]))
    np.testing.assert_array_equal(harqsim.encode_transport_block(payload, g, m, rv=case["rv"]), bits(case["output"]))


@given(st.integers(1, 20_000), st.sampled_from(["bpsk", "qpsk", "8psk", "16qam", "64qam", "256qam"]), st.integers(0, 3))
@example(6120, "qpsk", 1)
@example(6121, "qpsk", 2)
@example(12_217, "64qam", 3)
def test_any_block_returns_through_a_clean_channel(size, modulation, rv):
    m = get_modulation(modulation).bits_per_symbol
    payload = np.random.default_rng(size).integers(0, 2, (2, size))
    sent = harqsim.encode_transport_block(payload, (3 * size + 900) // m * m, m, rv)
    llr = harqsim.demodulate(harqsim.awgn(harqsim.modulate(sent, modulation), 40, rng=0), 40, modulation)
    decoded = harqsim.TransportBlockDecoder(size, m).decode(llr, rv, new_data=True)
    np.testing.assert_array_equal(decoded.payload, payload)
    assert decoded.crc_ok.tolist() == [True, True]


def test_soft_bits_are_kept_for_a_block_and_never_reach_the_next():
    old, new = np.random.default_rng(0).integers(0, 2, (2, 2, 7000))
    decoder = harqsim.TransportBlockDecoder(7000, 2)
    assert decoder.decode(clean(old, 6000), new_data=True).crc_ok.tolist() == [False, False]
    second = np.stack([old[0], new[1]])
    assert decoder.decode(clean(second, 6000, 2), 2, new_data=[False, True]).crc_ok.tolist() == [True, False]
    decoded = decoder.decode(clean(second, 6000), new_data=False)
    np.testing.assert_array_equal(decoded.payload, second)
    fresh = harqsim.TransportBlockDecoder(7000, 2).decode(clean(new, 6000) / 6, new_data=True)
    np.testing.assert_array_equal(decoder.decode(clean(new, 6000) / 6, new_data=True).payload, fresh.payload)


@pytest.mark.parametrize("algorithm", ["map", "log-map", "max-log"])
@pytest.mark.parametrize("size", [16, 100, 1000])
def test_silence_does_not_pass_the_crc(algorithm, size):
    decoder = harqsim.TransportBlockDecoder(size, 2, algorithm=algorithm)
    assert not decoder.decode(np.zeros(400), new_data=True).crc_ok


def test_bad_blocks_are_refused():
    for call, message in [
        (lambda: harqsim.encode_transport_block(np.zeros(10), 101, 4), "100 or 104"),
        (lambda: harqsim.encode_transport_block(np.zeros(400_001), 400, 4), "400,000"),
        (lambda: harqsim.encode_transport_block(np.zeros(7000), 4, 4), "no symbol"),
        (lambda: harqsim.TransportBlockDecoder(10, 2).decode(np.zeros(40), new_data=False), "new_data=True"),
    ]:
        with pytest.raises(harqsim.InputError, match=message):
            call()


@pytest.mark.parametrize(
    "take",
    [
        lambda llr: harqsim.TransportBlockDecoder(40, 2).decode(llr, new_data=True),
        lambda llr: harqsim.turbo_decode(llr.reshape(3, 44)),
        lambda llr: harqsim.rate_recover(llr, 40),
    ],
)
def test_bits_are_not_taken_for_llrs(take):
    sent = harqsim.encode_transport_block(np.arange(40) % 2, 132, 2)
    for wrong in 1 - 2 * sent, sent, sent.astype(bool):
        with pytest.raises(harqsim.InputError, match=r"1\.0 - 2\.0 \* bits"):
            take(wrong)
    for suspect in sent.astype(int), sent.astype(float), 4.0 * (1 - 2 * sent):
        with pytest.warns(harqsim.HarqsimWarning, match="every bit is 0"):
            take(suspect)

"""LLRs that a user has already quantised."""

import warnings

import numpy as np
import pytest

import harqsim
from harqsim.base.errors import HarqsimWarning, InputError

HOW = {"algorithm": "offset-min-sum"}


def noisy(sent, mean):
    return (1 - 2.0 * sent) * np.random.default_rng(0).normal(mean, (2 * mean) ** 0.5, sent.shape)


MESSAGES = np.random.default_rng(1).integers(0, 2, (32, 500))
LLR = noisy(harqsim.ldpc_encode(MESSAGES), 1.0)
STEPS = np.rint(6 * LLR.astype(np.float32))


def test_quantised_llrs_decode_as_the_llrs_that_they_were_made_from():
    with warnings.catch_warnings(action="error"):
        expected = harqsim.ldpc_decode(LLR, 500, **HOW)
        for steps in STEPS, STEPS.astype(np.int8):
            assert (harqsim.ldpc_decode(steps, 500, quantised=True, **HOW) == expected).all()
        assert (harqsim.ldpc_decode(STEPS.astype(int), 500, quantised=False, **HOW) != expected).any()
        harqsim.ldpc_decode(np.where(LLR > 0, 50.0, -50.0), 500, **HOW)
        harqsim.ldpc_decode(STEPS.astype(int), 500, algorithm="min-sum")


@pytest.mark.parametrize("dtype", [np.int8, float])
def test_whole_numbers_get_a_warning(dtype):
    with pytest.warns(HarqsimWarning, match="quantised=True"):
        harqsim.ldpc_decode(STEPS.astype(dtype), 500, **HOW)


def test_a_transport_block_takes_them_too():
    code = {"code": "nr-ldpc", "code_rate": 0.5}
    llr = noisy(harqsim.encode_transport_block(MESSAGES, 1000, 2, **code), 2.6).astype(np.float32)
    expected = harqsim.TransportBlockDecoder(500, 2, **code, **HOW).decode(llr, new_data=True)
    decoder = harqsim.TransportBlockDecoder(500, 2, **code, **HOW, quantised=True)
    assert (decoder.decode(np.rint(6 * llr), new_data=True).payload == expected.payload).all()
    assert 0 < expected.crc_ok.sum() < 32


def test_what_cannot_be_taken_as_it_is_gets_a_message():
    with pytest.raises(InputError, match="whole numbers"):
        harqsim.ldpc_decode(LLR, 500, quantised=True, **HOW)
    with pytest.raises(InputError, match="natural units"):
        harqsim.ldpc_decode(STEPS, 500, quantised=True)
    with pytest.warns(HarqsimWarning, match="clipped at ±7"):
        harqsim.ldpc_decode(STEPS, 500, quantised=True, llr_bits=4, **HOW)

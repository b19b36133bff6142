import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import FIXTURES, VECTORS, bits

import harqsim
from harqsim.codes.code import Sizes
from harqsim.codes.lte import qpp
from harqsim.codes.lte.code import TurboCode
from harqsim.link.carried import message_order


@pytest.mark.parametrize("case", VECTORS["encode"], ids=lambda case: case["k"])
def test_encoder_vectors(case):
    np.testing.assert_array_equal(harqsim.turbo_encode(bits(case["message"])), [bits(case[f"d{i}"]) for i in range(3)])


@pytest.mark.parametrize("case", VECTORS["rate_match"], ids=lambda case: f"{case['k']}-rv{case['rv']}")
def test_rate_matching_vectors(case):
    streams = harqsim.turbo_encode(bits(case["message"]))
    sent = harqsim.rate_match(streams, case["e"], rv=case["rv"], soft_buffer=case["soft_buffer"] or None)
    np.testing.assert_array_equal(sent, bits(case["output"]))


def test_all_188_sizes_interleave_and_come_back():
    table, rng = pd.read_csv(FIXTURES / "qpp.csv"), np.random.default_rng(0)
    assert tuple(table.k) == qpp.SIZES and len(table) == 188
    for k, f1, f2 in table.itertuples(index=False):
        assert qpp.interleaver(k).tolist() == [(f1 * i + f2 * i * i) % k for i in range(k)]
        assert len(set(qpp.interleaver(k))) == k
        message = rng.integers(0, 2, k)
        llr = 2.0 - 4.0 * harqsim.turbo_encode(message)
        llr[0, :k] = llr[1, 1:k:2] = 0  # so that the interleaved parity is needed
        llr[0, :k:3] = 2.0 - 4.0 * message[::3]
        np.testing.assert_array_equal(harqsim.turbo_decode(llr), message)


@given(st.sampled_from(qpp.SIZES[:30]), st.integers(1, 3000), st.integers(0, 3), st.none() | st.integers(100, 900))
def test_recovery_is_the_transpose_of_matching(k, e, rv, soft_buffer):
    llr = np.random.default_rng(e).normal(size=(2, e))
    positions = harqsim.rate_match(np.arange(3 * (k + 4)).reshape(3, -1), e, rv, soft_buffer)
    expected = [np.bincount(positions, row, 3 * (k + 4)).reshape(3, -1) for row in llr]
    np.testing.assert_allclose(harqsim.rate_recover(llr, k, rv, soft_buffer), expected, atol=1e-12)


def test_offsets():
    positions = np.arange(3 * 3844).reshape(3, -1)
    standard = harqsim.rate_match(positions, 4096)
    np.testing.assert_array_equal(harqsim.rate_match(positions, 4096, offset=6.25), standard)
    assert set(harqsim.rate_match(positions, 3844, offset=0)) == set(range(3844))
    assert harqsim.rate_match(positions, 4096, offset=100).min() >= 3844


def test_first_known_bits_are_those_that_the_offset_punctures():
    sent = harqsim.rate_match(np.arange(3 * 3844).reshape(3, -1), 4096)
    punctured = set(range(3840)) - set(sent)
    first, last = (message_order(TurboCode(Sizes(3840, 4096, 4)), side) for side in ("first", "last"))
    assert len(punctured) > 200 and set(first[: len(punctured)]) == punctured
    np.testing.assert_array_equal(last, first[::-1])


def test_batch_axes_are_kept():
    messages = np.random.default_rng(0).integers(0, 2, (2, 9, 40))
    sent = harqsim.rate_match(harqsim.turbo_encode(messages), 100)
    np.testing.assert_array_equal(harqsim.turbo_decode(harqsim.rate_recover(5.0 - 10.0 * sent, 40)), messages)
    assert harqsim.turbo_decode(1.0 - 2.0 * harqsim.turbo_encode(np.zeros((0, 40)))).shape == (0, 40)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: harqsim.turbo_encode(np.zeros(41)), "40 or 48"),
        (lambda: harqsim.turbo_encode(np.full(40, 2)), "0 or 1"),
        (lambda: harqsim.turbo_decode(np.zeros((44, 3))), r"\(..., 3, k \+ 4\)"),
        (lambda: harqsim.rate_match(np.zeros((3, 44)), 0), "e is 0"),
        (lambda: harqsim.rate_match(np.zeros((3, 44)), 9, rv=4), "rv is 4"),
        (lambda: harqsim.rate_match(np.zeros((3, 44)), 9, soft_buffer=1), "dummies"),
        (lambda: harqsim.rate_recover(np.repeat([np.inf, -np.inf], 132), 40), "both"),
    ],
)
def test_bad_arrays_are_refused(call, message):
    with pytest.raises(harqsim.InputError, match=message):
        call()

import numba
import numpy as np
import pytest

from harqsim.simd import functions
from harqsim.simd.lanes import LANES, at_least, fma, inverse_scale, load, max_plus, permute, select, store
from harqsim.simd.layout import empty_rows, from_rows, from_words, to_rows, to_words


@numba.njit
def _elementary(positive, exponents, angles, out):
    for i in range(len(positive)):
        cos, sin = functions.cos_sin(load(angles, i))
        store(out[0], i, functions.log(load(positive, i)))
        store(out[1], i, functions.exp(load(exponents, i)))
        store(out[2], i, cos)
        store(out[3], i, sin)


def test_elementary_functions_have_float32_precision():
    ramp = np.linspace(-1, 1, 4000 * LANES).reshape(-1, LANES)
    given = [values.astype(np.float32) for values in (10 ** (37 * ramp**3), 87 * ramp, np.pi * ramp)]
    out = empty_rows(4, len(ramp))
    _elementary(*given, out)
    positive, exponents, angles = (values.astype(float) for values in given)
    np.testing.assert_allclose(out[0], np.log(positive), rtol=4e-7, atol=1e-9)
    np.testing.assert_allclose(out[1], np.exp(exponents), rtol=3e-7)
    np.testing.assert_allclose(out[2:], [np.cos(angles), np.sin(angles)], atol=1e-6)


@numba.njit
def _operations(rows, sources, out):
    x, y, z = load(rows, 0), load(rows, 1), load(rows, 2)
    store(out, 0, select(at_least(x, y), x, z))
    store(out, 1, permute(x, sources))
    store(out, 2, fma(max_plus(x), max_plus(y), max_plus(z)))
    store(out, 3, x * x * inverse_scale(x * x))


def test_operations_act_lane_by_lane():
    rng = np.random.default_rng(0)
    x, y, z = rows = rng.normal(size=(3, LANES)).astype(np.float32)
    sources, out = rng.integers(0, LANES, LANES, np.int32), empty_rows(4)
    _operations(rows, sources, out)
    np.testing.assert_array_equal(
        out, [np.where(x >= y, x, z), x[sources], np.maximum(x + y, z), 2 * np.frexp(x * x)[0]]
    )


@pytest.mark.parametrize(("items", "n"), [(1, 1), (16, 16), (17, 35), (48, 5), (32, 100)])
def test_layouts_put_each_item_in_its_lane(items, n):
    values = np.random.default_rng(0).normal(size=(items, n)).astype(np.float32)
    rows, words = to_rows(values), to_words(values > 0)
    for item in range(items):
        np.testing.assert_array_equal(rows[item // LANES, :, item % LANES], values[item])
        np.testing.assert_array_equal(words[item // LANES] >> item % LANES & 1, values[item] > 0)
    np.testing.assert_array_equal(from_rows(rows, items), values)
    np.testing.assert_array_equal(from_words(words, items), values > 0)

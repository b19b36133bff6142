"""NR's LDPC code on plain arrays: encoding, rate matching and decoding."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from harqsim.base.arrays import Bits, Reals, as_batch, as_bits, as_llrs, check_whole_symbols
from harqsim.base.errors import InputError, whole
from harqsim.base.limits import MAX_CODED_BITS
from harqsim.codes.code import Sizes
from harqsim.codes.llrs import add_llrs, decode_llrs, decoder_llrs
from harqsim.codes.nr.code import LdpcCode
from harqsim.codes.options import CodeOptions
from harqsim.simd.layout import Indices, from_words, to_words

PUNCTURED_COLUMNS = 2


def ldpc_encode(bits: ArrayLike, base_graph: int = 1) -> Bits:
    """Encode messages with NR's LDPC code (TS 38.212 §5.3.2).

    Parameters
    ----------
    bits : 0 or 1, (..., k)
        The messages. k is up to 8448 for base graph 1, and up to 3840 for base graph 2.
    base_graph : {1, 2}, default 1
        The standard's base graph.

    Returns
    -------
    uint8, (..., n)
        The circular buffers. n is 66 or 50 times the lifting size Z. As in the standard, a buffer lacks the first
        2·Z message bits, and has fillers, here 0, after the other message bits.

    Examples
    --------
    >>> ldpc_encode(np.ones((5, 8448), int)).shape
    (5, 25344)
    """
    messages = as_bits("bits", bits)
    code = LdpcCode(
        Sizes(whole("The last axis of bits", messages.shape[-1], 1, 10**9), 1),
        CodeOptions(base_graph=_standard(base_graph)),
    )
    batch = as_batch(messages)
    buffers = code.encode(code.blocks[0], code.split(to_words(batch))[0])[:, PUNCTURED_COLUMNS * code.z :]
    return from_words(buffers, len(batch)).reshape(*messages.shape[:-1], buffers.shape[1])


def ldpc_rate_match(
    buffer: ArrayLike,
    k: int,
    e: int,
    base_graph: int = 1,
    rv: int = 0,
    soft_buffer: int | None = None,
    *,
    bits_per_symbol: int = 1,
) -> NDArray[Any]:
    """Select and interleave the LDPC-coded bits to send (TS 38.212 §5.4.2).

    Parameters
    ----------
    buffer : array, (..., n)
        The result of `ldpc_encode`.
    k : int
        The number of message bits.
    e : int
        The number of bits to send. Reading skips the fillers, and goes round the buffer as often as needed.
    base_graph : {1, 2}, default 1
        The base graph that the encoder used.
    rv : int, default 0
        The redundancy version, from 0 to 3, at which reading starts.
    soft_buffer : int, optional
        The standard's N_cb, in bits. The default is the whole buffer.
    bits_per_symbol : int, default 1
        The modulation order, which sets the bit interleaver. 1 leaves the order unchanged.

    Returns
    -------
    array, (..., e)
        The bits in the order in which they are sent.

    Examples
    --------
    >>> ldpc_rate_match(ldpc_encode(np.ones(512, int), 2), 512, 1024, 2, bits_per_symbol=2).shape
    (1024,)
    """
    array = np.asarray(buffer)
    positions, length = _selection(k, e, base_graph, rv, soft_buffer, bits_per_symbol)
    if array.shape[-1:] != (length,):
        raise InputError(
            f"buffer has shape {array.shape}, and that of {k} bits on base graph {base_graph} has {length} values. "
            "Give the whole result of ldpc_encode, with its k and base_graph."
        )
    return np.take(array, positions, axis=-1)


def ldpc_rate_recover(
    llr: ArrayLike,
    k: int,
    base_graph: int = 1,
    rv: int = 0,
    soft_buffer: int | None = None,
    *,
    bits_per_symbol: int = 1,
) -> Reals:
    """Undo `ldpc_rate_match`: put received LLRs back in their places, for `ldpc_decode`.

    Parameters
    ----------
    llr : real, (..., e)
        ln P(0)/P(1) of each bit that was sent.
    k : int
        The number of message bits.
    base_graph : {1, 2}, default 1
        The base graph that the encoder used.
    rv : int, default 0
        The redundancy version that `ldpc_rate_match` was given.
    soft_buffer : int, optional
        The N_cb that `ldpc_rate_match` was given. The default is the whole buffer.
    bits_per_symbol : int, default 1
        The modulation order that `ldpc_rate_match` was given.

    Returns
    -------
    real, (..., n)
        A bit that was not sent has 0, and a repeated bit the sum of its copies. Add results to combine transmissions.

    Examples
    --------
    >>> int(ldpc_rate_recover(np.ones(1024), 512, 2).sum())
    1024
    """
    values = as_llrs("llr", llr)
    positions, length = _selection(k, values.shape[-1], base_graph, rv, soft_buffer, bits_per_symbol)
    buffer = np.zeros((*values.shape[:-1], length), np.result_type(values, np.float32))
    add_llrs(buffer, positions, values)
    return buffer


def _selection(
    k: int, e: int, base_graph: int, rv: int, soft_buffer: int | None, bits_per_symbol: int
) -> tuple[Indices, int]:
    """Return the position of each transmitted bit in the circular buffer, and that buffer's length."""
    sizes = Sizes(
        whole("k", k, 1, 10**9), whole("e", e, 1, MAX_CODED_BITS), whole("bits_per_symbol", bits_per_symbol, 1, 10)
    )
    check_whole_symbols("e", sizes.coded_bits, sizes.bits_per_symbol)
    options = CodeOptions(
        base_graph=_standard(base_graph), rv_sequence=[whole("rv", rv, 0, 3)], soft_buffer=soft_buffer
    )
    code = LdpcCode(sizes, options)
    punctured = PUNCTURED_COLUMNS * code.z
    return code.selection(code.blocks[0], 0) - np.int32(punctured), code.blocks[0].length - punctured


def ldpc_decode(
    llr: ArrayLike,
    k: int,
    base_graph: int = 1,
    iterations: int = 20,
    *,
    algorithm: str = "sum-product",
    schedule: str = "layered",
    extrinsic_scale: float | None = None,
    llr_bits: int | None = None,
    min_sum_offset: float | None = None,
    quantised: bool | None = None,
) -> Bits:
    """Decode NR's LDPC code.

    Parameters
    ----------
    llr : real, (..., n)
        ln P(0)/P(1) of each bit, laid out as by `ldpc_encode`. A bit that was not sent has 0, and a certain one ±inf.
        The buffer may be cut short, and the fillers' values are not read.
    k : int
        The number of message bits.
    base_graph : {1, 2}, default 1
        The base graph that the encoder used.
    iterations : int, default 20
        The number of iterations. All of them are run.
    algorithm : str, default 'sum-product'
        'sum-product' is exact and fast, 'log-sum-product' is the exact textbook form, and 'min-sum' is an
        approximation. 'adjusted-min-sum' and 'offset-min-sum' work in integers, and are several times as fast.
    schedule : {'layered', 'layered-reversed', 'flooding'}, default 'layered'
        The order in which the checks are updated.
    extrinsic_scale : float, optional
        The factor by which 'min-sum' multiplies its messages. The default is 0.75.
    llr_bits : int, optional
        The bits of an LLR in the integer algorithms. The default is 8.
    min_sum_offset : float, optional
        The offset of 'offset-min-sum', in units of LLR. The default is 0.5.
    quantised : bool, optional
        True makes the integer algorithms take whole numbers as they are. By default they scale and round the LLRs,
        and warn if those look quantised already.

    Returns
    -------
    uint8, (..., k)
        The message bits.

    Examples
    --------
    >>> message = np.random.default_rng(0).integers(0, 2, 500)
    >>> llr = 4.0 - 8.0 * ldpc_encode(message)
    >>> bool((ldpc_decode(llr[:700], 500) == message).all())
    True
    """
    options = CodeOptions(
        base_graph=_standard(base_graph),
        algorithm=algorithm,
        schedule=schedule,
        iterations=iterations,
        early_stop=False,
        extrinsic_scale=extrinsic_scale,
        llr_bits=llr_bits,
        min_sum_offset=min_sum_offset,
    )
    code = LdpcCode(Sizes(whole("k", k, 1, 10**9), 1), options)
    values = decoder_llrs(code, llr, quantised)
    block, batch, punctured = code.blocks[0], as_batch(values), PUNCTURED_COLUMNS * code.z
    if not 0 < batch.shape[1] <= block.length - punctured:
        raise InputError(
            f"llr has {batch.shape[1]} values for each packet, and the buffer of {k} bits on base graph {base_graph} "
            f"has {block.length - punctured}. Check k and base_graph, and add the LLRs of repeated bits."
        )
    heard = _heard(batch, code.z)
    rows = code.rows(block, punctured + np.arange(0, heard, code.z, dtype=np.int32))
    words = decode_llrs(code, block, batch[:, :heard], rows, first_row=punctured)
    return from_words(code.join([words]), len(batch)).reshape(*values.shape[:-1], int(k))


def _heard(llr: Reals, z: int) -> int:
    """Return the length of (packets, n) LLRs without the trailing columns of z bits that are 0 in every packet."""
    starts = range((llr.shape[1] - 1) // z * z, 0, -z)
    return next((start + z for start in starts if llr[:, start : start + z].any()), z)


def _standard(base_graph: int | None) -> int | None:
    """Check that `base_graph` is 1, 2 or None, since this module's arrays are laid out for the standard's graphs."""
    return None if base_graph is None else whole("base_graph", base_graph, 1, 2)

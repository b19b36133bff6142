"""Encoding and decoding of whole transport blocks with any channel code, on NumPy arrays."""

import functools
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from harqsim.base.arrays import Bits, Reals, as_batch, as_bits, check_whole_symbols
from harqsim.base.errors import InputError, number, whole
from harqsim.base.limits import MAX_CODED_BITS
from harqsim.codes.code import Code, Sizes, check_soft_buffer, code_class
from harqsim.codes.llrs import add_llrs, decode_llrs, decoder_llrs
from harqsim.codes.options import CodeOptions
from harqsim.simd.layout import from_words, to_words


def encode_transport_block(
    payload: ArrayLike,
    g: int,
    bits_per_symbol: int,
    rv: int = 0,
    soft_buffer: int | None = None,
    *,
    code: str | None = None,
    code_rate: float | None = None,
    mimo_layers: int = 1,
) -> Bits:
    """Encode transport blocks: attach the CRCs, segment, encode, rate match and concatenate.

    Parameters
    ----------
    payload : 0 or 1, (..., a)
        The transport blocks.
    g : int
        The number of coded bits to send, over all layers.
    bits_per_symbol : int
        The modulation order, such as 4 for 16-QAM.
    rv : int, default 0
        The redundancy version, from 0 to 3.
    soft_buffer : int, optional
        The standard's N_cb for each code block, in bits. The default is the whole buffer.
    code : {'lte-turbo', 'nr-ldpc'}, optional
        The channel code. The default is 'lte-turbo'.
    code_rate : float, optional
        The code rate of the MCS, which 'nr-ldpc' needs to pick its base graph. Keep it for all of a block's
        transmissions.
    mimo_layers : int, default 1
        The number of layers. A code block gets equally many symbols on each.

    Returns
    -------
    uint8, (..., g)
        The coded bits, before any scrambling.

    Examples
    --------
    >>> encode_transport_block(np.ones(100, int), 400, 4).shape
    (400,)
    """
    bits = as_bits("payload", payload)
    made = _code(code, code_rate, bits.shape[-1], g, bits_per_symbol, mimo_layers, rv, soft_buffer=soft_buffer)
    batch = as_batch(bits)
    coded = [
        made.encode(block, words)[:, made.selection(block, 0)]
        for block, words in zip(made.blocks, made.split(to_words(batch)), strict=True)
    ]
    return from_words(np.concatenate(coded, axis=1), len(batch)).reshape(*bits.shape[:-1], int(g))


class Decoded(NamedTuple):
    """A decoded `payload` of shape (..., a), and `crc_ok` of shape (...), which says whether all its CRCs hold."""

    payload: Bits
    crc_ok: NDArray[np.bool_]


class TransportBlockDecoder:
    """The receiver of one HARQ process, or of a batch of them, which keeps soft bits between transmissions.

    Parameters
    ----------
    payload_bits : int
        The size of a transport block, without CRCs.
    bits_per_symbol : int
        The modulation order, such as 4 for 16-QAM.
    code : {'lte-turbo', 'nr-ldpc'}, optional
        The channel code. The default is 'lte-turbo'.
    code_rate : float, optional
        The code rate that the encoder was given. 'nr-ldpc' needs it.
    soft_buffer : int, optional
        The N_cb that the encoder was given. The default is the whole buffer.
    iterations : int, optional
        The number of iterations. The default is 8 for the turbo code, and 20 for LDPC.
    algorithm : str, optional
        An algorithm of `turbo_decode` or `ldpc_decode`. The default is the exact one, 'map' or 'sum-product'.
    extrinsic_scale : float, optional
        The factor that scales the messages of 'max-log' and 'min-sum'. The defaults are 1 and 0.75.
    schedule : {'layered', 'layered-reversed', 'flooding'}, optional
        The order in which the LDPC decoder updates its checks. The default is 'layered'.
    llr_bits : int, optional
        The bits of an LLR in the integer algorithms. The default is 8.
    min_sum_offset : float, optional
        The offset of 'offset-min-sum', in units of LLR. The default is 0.5.
    quantised : bool, optional
        True makes the integer algorithms take whole numbers as they are. By default they scale and round the LLRs.
    mimo_layers : int, default 1
        The number of layers that the encoder was given.

    Examples
    --------
    >>> payload = np.random.default_rng(0).integers(0, 2, 1000)
    >>> decoder = TransportBlockDecoder(1000, bits_per_symbol=2)
    >>> for rv in 0, 2:
    ...     llr = 5.0 - 10.0 * encode_transport_block(payload, 900, 2, rv)
    ...     print(decoder.decode(llr, rv, new_data=rv == 0).crc_ok)
    False
    True
    """

    def __init__(
        self,
        payload_bits: int,
        bits_per_symbol: int,
        *,
        code: str | None = None,
        code_rate: float | None = None,
        soft_buffer: int | None = None,
        iterations: int | None = None,
        algorithm: str | None = None,
        extrinsic_scale: float | None = None,
        schedule: str | None = None,
        llr_bits: int | None = None,
        min_sum_offset: float | None = None,
        quantised: bool | None = None,
        mimo_layers: int = 1,
    ) -> None:
        self._name, self._code_rate, self._layers = code, code_rate, mimo_layers
        self._payload_bits = whole("payload_bits", payload_bits, 1, code_class(code).max_payload_bits)
        self._bits_per_symbol = whole("bits_per_symbol", bits_per_symbol, 1, 10)
        self._options = {
            "soft_buffer": soft_buffer,
            "iterations": iterations,
            "algorithm": algorithm,
            "extrinsic_scale": extrinsic_scale,
            "schedule": schedule,
            "llr_bits": llr_bits,
            "min_sum_offset": min_sum_offset,
        }
        checked = self._code(1200 * self._bits_per_symbol, self._bits_per_symbol, 0)  # refuses bad options now
        self._llrs = functools.partial(decoder_llrs, checked, quantised=quantised)
        self._stored: list[Reals] = []

    def decode(
        self, llr: ArrayLike, rv: int = 0, *, new_data: ArrayLike, bits_per_symbol: int | None = None
    ) -> Decoded:
        """Add one transmission to the soft buffer, and decode.

        Parameters
        ----------
        llr : real, (..., g)
            ln P(0)/P(1) of each coded bit. A retransmission may have another length g.
        rv : int, default 0
            The transmission's redundancy version.
        new_data : bool, or bool of shape (...)
            The new data indicator. Where it is true, the soft buffer is emptied first. It has no default, since a
            wrong one would silently mix two blocks.
        bits_per_symbol : int, optional
            The modulation order of this transmission. The default is the decoder's.

        Returns
        -------
        payload : uint8, (..., payload bits)
            The decoded transport blocks.
        crc_ok : bool, (...)
            Whether all of a block's CRCs hold.
        """
        values = self._llrs(llr)
        code = self._code(values.shape[-1], self._bits_per_symbol if bits_per_symbol is None else bits_per_symbol, rv)
        shape, count = values.shape[:-1], len(as_batch(values))
        stored = self._kept(np.asarray(new_data), shape, code)
        parts = np.split(values, np.cumsum([block.coded_bits for block in code.blocks])[:-1], axis=-1)
        blocks = []
        for codewords, part, block in zip(stored, parts, code.blocks, strict=True):
            add_llrs(codewords, code.selection(block, 0), part)
            batch = as_batch(codewords)
            rows = code.rows(block, np.flatnonzero(batch.any(axis=0)).astype(np.int32))
            blocks.append(decode_llrs(code, block, np.take(batch, rows, axis=1), rows))
        self._stored = stored
        payload = from_words(code.join(blocks), count).reshape(*shape, self._payload_bits)
        return Decoded(payload, from_words(code.crc_errors(blocks), count).reshape(shape) == 0)

    def _code(self, g: int, bits_per_symbol: int, rv: int) -> Code:
        return _code(
            self._name, self._code_rate, self._payload_bits, g, bits_per_symbol, self._layers, rv, **self._options
        )

    def _kept(self, new: NDArray[np.bool_], shape: tuple[int, ...], code: Code) -> list[Reals]:
        """Return a copy of each code block's stored LLRs, set to 0 for the HARQ processes in which `new` is true."""
        if new.shape not in ((), shape):
            raise InputError(f"new_data has shape {new.shape}; it must be one flag, or have the shape {shape}.")
        if new.all():
            return [np.zeros((*shape, block.length), np.float32) for block in code.blocks]
        if not self._stored or self._stored[0].shape[:-1] != shape:
            raise InputError(
                f"No earlier transmission of a batch of shape {shape} is stored. Start with new_data=True."
            )
        return [np.where(new[..., None], np.float32(0), codewords) for codewords in self._stored]


def _code(
    name: str | None,
    code_rate: float | None,
    payload_bits: int,
    g: int,
    bits_per_symbol: int,
    layers: int,
    rv: int,
    **options: Any,
) -> Code:
    kind = code_class(name)
    payload_bits = whole("The payload's size in bits", payload_bits, 1, kind.max_payload_bits)
    g, bits_per_symbol = whole("g", g, 1, MAX_CODED_BITS), whole("bits_per_symbol", bits_per_symbol, 1, 10)
    check_whole_symbols("g", g, bits_per_symbol)
    layers = whole("mimo_layers", layers, 1, 4)
    if g % (layers * bits_per_symbol):
        raise InputError(
            f"g is {g} bits, which {layers} layers cannot share. Use a multiple of {layers * bits_per_symbol}."
        )
    check_soft_buffer("soft_buffer", options["soft_buffer"])
    if kind.needs_target_rate and code_rate is None:
        raise InputError(f"{kind.name} needs code_rate, the rate of the MCS. Give the same one to both ends.")
    if not kind.needs_target_rate and code_rate is not None:
        raise InputError(f"code_rate is {code_rate}, and {kind.name} has no use for it. Drop it, or name another code.")
    target = None if code_rate is None else number("code_rate", code_rate, 1e-6, 1)
    sizes = Sizes(payload_bits, g, bits_per_symbol, True, target, layers)
    return kind(sizes, CodeOptions(rv_sequence=[whole("rv", rv, 0, 3)], early_stop=False, **options))

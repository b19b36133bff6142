"""A parity-check matrix that is ready to encode and decode."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from harqsim.codes.ldpc.encoder import Encoder, encoder_of
from harqsim.codes.ldpc.layers import Layers
from harqsim.codes.ldpc.matrix import Matrix


@dataclass(frozen=True, eq=False)
class Lifted:
    """An LDPC code at one lifting size. Its codeword has the matrix's bits in `encoder.order`, message bits first."""

    matrix: Matrix
    encoder: Encoder
    layers: Layers

    @classmethod
    def of(cls, matrix: Matrix, name: object) -> Self:
        """Prepare a matrix for encoding and decoding. `name` is what error messages call it.

        If the message bits do not fill whole columns of blocks, as can happen when rows are linearly dependent, the
        decoders get the matrix written out as single bits, with z = 1.
        """
        encoder, z = encoder_of(matrix, name), matrix.z
        columns = encoder.order.reshape(-1, z) // np.int32(z)
        if encoder.message_bits % z == 0 and (columns == columns[:, :1]).all():
            return cls(matrix, encoder, Layers.of(matrix.with_columns(columns[:, 0]), encoder.message_bits // z))
        return cls(matrix, encoder, Layers.of(matrix.expanded().with_columns(encoder.order), encoder.message_bits))

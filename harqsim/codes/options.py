"""The options of the codes and their decoders. A code lists the ones that it takes in `Code.defaults`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from harqsim.base.options import TEXT, Array2d, Choice, Many, Options, Real, Switch, Whole, option

TURBO, LDPC = "lte-turbo", "nr-ldpc"
STANDARD_OFFSET, MAX_OFFSET = 6.25, 300.0  # in %; the turbo code's redundancy version 0 starts at STANDARD_OFFSET
SCHEDULES = ("layered", "layered-reversed", "flooding")
NONE = "none"
REDUNDANCY_VERSIONS = Many(Whole(0, 3), 64)


@dataclass(frozen=True)
class CodeOptions(Options):
    title = "Rate matching and decoder"

    base_graph: Any = option(
        None,
        Array2d(known=(1, 2)),
        "The LDPC base graph: one of NR's, or a file of your own.",
        metavar="1|2|FILE",
        shown="as TS 38.212 chooses",
        sets="matrix",
    )
    parity_check: Any = option(
        None,
        Array2d(),
        "The parity-check matrix of any LDPC code: alist, .qc, text, .mat, .npz or .npy.",
        metavar="FILE",
        sets="matrix",
    )
    lifting: int | None = option(
        None, Whole(1, 2**18), "The lifting size, if --parity-check is a matrix of shifts.", metavar="Z"
    )
    punctured_columns: Sequence[int] | str | None = option(
        None,
        Many(Whole(0, 2**19), 2**19, words=(NONE,)),
        "The LDPC columns that are never sent, counted from 0, or none.",
        shown="a base graph's 0,1",
    )
    packed_matrix: str | None = option(
        None,
        TEXT,
        sets="matrix",
        in_python="A table's own copy of an LDPC matrix, which `link_of` passes on. "
        "`parity_check` or `base_graph` is then only the matrix's name.",
    )
    rv_sequence: Sequence[int] | None = option(
        None,
        REDUNDANCY_VERSIONS,
        "The redundancy version of each transmission.",
        shown="LDPC 0,2,3,1; turbo continues where the last one ended",
        sets="start",
    )
    offset: float | None = option(
        None,
        Real(0, MAX_OFFSET, unit="%"),
        "Where the turbo code starts in its buffer, in % of the systematic part.",
        shown=f"{STANDARD_OFFSET:g}",
        sets="start",
    )
    scrambling: bool | None = option(
        None,
        Switch(negatable=True),
        "Scramble each retransmission anew, as LTE does.",
        shown="turbo on; LDPC off",
    )
    soft_buffer: int | None = option(
        None,
        Whole(1, 2**31 - 1),
        "The size of a code block's soft buffer, N_cb, in bits.",
        shown="all",
    )
    algorithm: str | None = option(
        None,
        TEXT,
        "The decoder. Turbo: map, log-map, max-log. LDPC: sum-product, log-sum-product, min-sum; "
        "in 8 bits, adjusted-min-sum and offset-min-sum.",
        metavar="NAME",
        shown="turbo map; LDPC sum-product",
    )
    schedule: str | None = option(
        None, Choice(SCHEDULES), "The order in which the LDPC decoder updates its checks.", shown="layered"
    )
    iterations: int | None = option(
        None, Whole(1, 100), "The most iterations of the decoder.", shown="turbo 8; LDPC 20"
    )
    early_stop: bool | None = option(
        None, Switch(negatable=True), "Stop decoding a block once its bits are right.", shown="on"
    )
    extrinsic_scale: float | None = option(
        None,
        Real(0.01, 1),
        "The factor that scales the messages of max-log and min-sum.",
        shown="max-log 1; min-sum 0.75",
    )
    llr_bits: int | None = option(None, Whole(4, 8), "The bits of an LLR in the 8-bit decoders.", shown="8")
    min_sum_offset: float | None = option(
        None, Real(0, 4), "The offset of offset-min-sum, in units of LLR.", shown="0.5"
    )

    @property
    def implied_code(self) -> str | None:
        """The code that these options ask for by themselves, if any."""
        is_standard = self.parity_check is None and (self.base_graph is None or isinstance(self.base_graph, int))
        return None if is_standard else LDPC

"""The options of the codes and their decoders. A code lists the ones that it takes in `Code.defaults`."""

import pkgutil
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from harqsim.base.options import TEXT, Choice, Many, Options, Real, Switch, Whole, option
from harqsim.codes import CODES

TURBO, LDPC = "lte-turbo", "nr-ldpc"
STANDARD_OFFSET, MAX_OFFSET = 6.25, 300.0  # redundancy version 0 of the turbo code starts at the first
SCHEDULES = ("layered", "flooding")
REDUNDANCY_VERSIONS = Many(Whole(0, 3), 64)


@dataclass(frozen=True)
class CodeOptions(Options):
    title = "Rate matching and decoder"

    base_graph: int | None = option(
        None, Whole(1, 2), "The LDPC base graph.", metavar="1|2", shown="as TS 38.212 chooses"
    )
    rv_sequence: Sequence[int] | None = option(
        None,
        REDUNDANCY_VERSIONS,
        "The redundancy version of each transmission.",
        shown="turbo reads on; LDPC 0,2,3,1",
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
        "N_cb, the soft buffer of a code block.",
        shown="all",
    )
    algorithm: str | None = option(
        None,
        TEXT,
        "Turbo: map, log-map, max-log. LDPC: sum-product, log-sum-product, min-sum; "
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
    early_stop: bool | None = option(None, Switch(negatable=True), "Stop once a block's bits are right.", shown="on")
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
        return None

    @classmethod
    def defaults(cls, code: str) -> Mapping[str, Any]:
        """The options that a code takes, with their defaults."""
        found: Mapping[str, Any] = pkgutil.resolve_name(CODES[code]).defaults
        return found

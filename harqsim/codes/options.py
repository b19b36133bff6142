"""The options of the codes and their decoders. Each names the codes that take it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

from harqsim.base.errors import InputError, flag
from harqsim.base.options import TEXT, Choice, Many, Options, Real, Switch, Whole, option

TURBO, LDPC = "lte-turbo", "nr-ldpc"
STANDARD_OFFSET, MAX_OFFSET = 6.25, 300.0  # redundancy version 0 of the turbo code starts at the first
SCHEDULES = ("layered", "flooding")
REDUNDANCY_VERSIONS = Many(Whole(0, 3), 64)


@dataclass(frozen=True)
class CodeOptions(Options):
    title = "Rate matching and decoder"

    base_graph: int | None = option(
        None, Whole(1, 2), "The LDPC base graph.", metavar="1|2", shown="as TS 38.212 chooses", by_code={LDPC: None}
    )
    rv_sequence: Sequence[int] | None = option(
        None,
        REDUNDANCY_VERSIONS,
        "The redundancy version of each transmission.",
        shown="turbo reads on; LDPC 0,2,3,1",
        sets="start",
        by_code={TURBO: None, LDPC: (0, 2, 3, 1)},
    )
    offset: float | None = option(
        None,
        Real(0, MAX_OFFSET, unit="%"),
        "Where the turbo code starts in its buffer, in % of the systematic part.",
        sets="start",
        by_code={TURBO: STANDARD_OFFSET},
    )
    scrambling: bool | None = option(
        None,
        Switch(negatable=True),
        "Scramble each retransmission anew, as LTE does.",
        shown="turbo on; LDPC off",
        by_code={TURBO: True, LDPC: None},
    )
    soft_buffer: int | None = option(
        None,
        Whole(1, 2**31 - 1),
        "N_cb, the soft buffer of a code block.",
        shown="all",
        by_code={TURBO: None, LDPC: None},
    )
    algorithm: str | None = option(
        None,
        TEXT,
        "Turbo: map, log-map, max-log. LDPC: sum-product, log-sum-product, min-sum; "
        "in 8 bits, adjusted-min-sum and offset-min-sum.",
        metavar="NAME",
        by_code={TURBO: "map", LDPC: "sum-product"},
    )
    schedule: str | None = option(None, Choice(SCHEDULES), "Of the LDPC decoder.", by_code={LDPC: "layered"})
    iterations: int | None = option(None, Whole(1, 100), "The most iterations.", by_code={TURBO: 8, LDPC: 20})
    early_stop: bool | None = option(
        None, Switch(negatable=True), "Stop once a block's bits are right.", by_code={TURBO: True, LDPC: True}
    )
    extrinsic_scale: float | None = option(
        None, Real(0.01, 1), "The scaling factor.", shown="max-log 1; min-sum 0.75", by_code={TURBO: 1.0, LDPC: None}
    )
    llr_bits: int | None = option(
        None, Whole(4, 8), "The bits of an LLR in the 8-bit decoders.", shown="8", by_code={LDPC: None}
    )
    min_sum_offset: float | None = option(
        None, Real(0, 4), "Of offset-min-sum, in units of LLR.", shown="0.5", by_code={LDPC: None}
    )

    @classmethod
    def defaults(cls, code: str) -> dict[str, Any]:
        """The options that a code takes."""
        return {name: each.by_code[code] for name, each in cls.declared().items() if code in each.by_code}

    def for_code(self, code: str) -> Self:
        """With the code's defaults. An option that it does not take is refused."""
        defaults = self.defaults(code)
        for name in self.given().keys() - defaults.keys():
            owners = " or ".join(self.declared()[name].by_code)
            raise InputError(f"{flag(name)} is for {owners}, not {code}. Drop it, or change --code.")
        return self.of(defaults | self.given())

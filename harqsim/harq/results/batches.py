"""A finished batch's tallies, packed as doubles so that a long simulation's batches take little memory.

A batch has one tally for each *variant*, which is a choice of the settings that a search compares.
"""

import math
from collections.abc import Collection, Sequence
from fractions import Fraction
from typing import TypeAlias

import numpy as np

from harqsim.base.arrays import Floats
from harqsim.harq.engine.ledger import COUNTS
from harqsim.harq.tally import PRODUCTS, Tally

# A batch has a record for each variant. Its head is the runs, the processes, the sums and the products. Its tail is
# pairs of a latency and its bits. Packing is exact, since each sum of a single batch is a double.
Batch: TypeAlias = tuple[bytes, ...]

RUNS, PROCESSES, SUMS = 0, 1, 2  # indices into a record's head
HEAD = SUMS + len(COUNTS) + len(PRODUCTS)
DOUBLE = 8  # bytes


def packed(tallies: Sequence[Tally]) -> Batch:
    def record(tally: Tally) -> bytes:
        tail = [value for pair in tally.by_latency.items() for value in pair]
        return np.array([tally.runs, tally.processes, *tally.sums, *tally.products, *tail], float).tobytes()

    return tuple(map(record, tallies))


def runs_of(batch: Batch) -> int:
    return int(np.frombuffer(batch[0], count=1)[RUNS])


def heads_and_tails(records: Collection[bytes]) -> tuple[Floats, Floats]:
    """Unpack records into their sums, of shape (records, `HEAD`), and one array of all (latency, bits) pairs."""
    heads = np.frombuffer(b"".join(record[: HEAD * DOUBLE] for record in records))
    tails = np.frombuffer(b"".join(record[HEAD * DOUBLE :] for record in records))
    return heads.reshape(-1, HEAD), tails.reshape(-1, 2)


def summed(batches: Collection[Batch]) -> list[Tally]:
    """Return a tally for each variant, exactly as if the batches' own tallies were added."""
    return [_tally(records) for records in zip(*batches, strict=True)]


def _tally(records: Collection[bytes]) -> Tally:
    heads, tails = heads_and_tails(records)
    totals = tuple(map(_exact_sum, heads[:, SUMS:].T))
    slots, bits = tails[np.argsort(tails[:, 0])].T
    distinct, starts = np.unique(slots, return_index=True)
    by_latency = {int(each): _exact_sum(own) for each, own in zip(distinct, np.split(bits, starts)[1:], strict=True)}
    runs, processes = int(heads[:, RUNS].sum()), int(heads[:, PROCESSES].max())
    return Tally(runs, totals[: len(COUNTS)], totals[len(COUNTS) :], by_latency, processes)


def _exact_sum(values: Floats) -> Fraction:
    """Sum doubles exactly, by subtracting the rounded sum until nothing is left. Fractions are far slower."""
    terms, total = values.tolist(), Fraction()
    while part := math.fsum(terms):
        total += Fraction(part)
        terms.append(-part)
    return total

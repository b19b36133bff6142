"""What a sweep needs from a link, and `CustomLink`, which makes a link of a user's function."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from harqsim.base.errors import InputError, number, whole
from harqsim.base.limits import MAX_RATE
from harqsim.execution.seeds import generator
from harqsim.tables.records import DETAIL_COUNTS, CurveKey


class Link(Protocol):
    """A link that a sweep can measure. harqsim's own links are also a `DetailedLink`."""

    @property
    def rate(self) -> float: ...

    @property
    def chunk_packets(self) -> int: ...

    def settings(self) -> Mapping[str, Any]:
        """Return every setting that decides the counts. A table is resumed or merged only where these are equal."""

    def backtrack_rates(self, levels: int) -> list[float]: ...

    def failures(self, rho: float, snr_db: float, chunks: Sequence[np.random.Generator]) -> NDArray[np.bool_]:
        """Return a failure flag for each packet of each chunk, drawn from that chunk's generator alone."""


@runtime_checkable
class DetailedLink(Protocol):
    """A link that also counts bit errors and iterations, and can combine several transmissions."""

    def counts(
        self, rho: float, snrs_db: Sequence[float], chunks: Sequence[np.random.Generator]
    ) -> Mapping[str, NDArray[Any]]:
        """Send one round at each SNR, and return `errors` and each of `DETAIL_COUNTS` for every packet."""

    def warnings(self, snr_db: float, *, is_failing: bool) -> list[str]:
        """Return the warnings about a curve that ends at this SNR."""


class Counts(NamedTuple):
    packets: int
    errors: int
    details: tuple[int, ...] = ()  # the sums that `DETAIL_COUNTS` names


@dataclass(frozen=True)
class CustomLink:
    """Any code and channel, as a function, for `measure` to sweep.

    `send(rho, snr_db, packets, rng)` returns one flag for each packet: true if the plain decoding failed
    and, for ρ > 0, the backtrack decoding too. It takes all its randomness from `rng`, and may be called
    from several threads at once. Put in `name` or `parameters` whatever changes its results.
    `faded` says that `send` has fading of its own; by default, the value of a parameter `channel` tells.

    >>> def send(rho, snr_db, packets, rng):
    ...     return rng.random(packets) < 0.1
    >>> CustomLink("coin", rate=1, send=send).settings()
    {'code': 'coin', 'chunk_packets': 64}
    """

    name: str
    rate: float
    send: Callable[[float, float, int, np.random.Generator], ArrayLike]
    chunk_packets: int = 64
    parameters: Mapping[str, Any] = field(default_factory=dict)
    faded: bool | None = None

    def __post_init__(self) -> None:
        number("rate", self.rate, 1e-9, MAX_RATE)
        whole("chunk_packets", self.chunk_packets, 1, 2**20)

    def settings(self) -> dict[str, Any]:
        ours = {"code": self.name, "chunk_packets": self.chunk_packets}
        return {f"parameter_{name}" if name in ours else name: value for name, value in self.parameters.items()} | ours

    def resuming(self, stored: Mapping[str, Any]) -> "CustomLink":
        """Return this link without the parameters that an older table could not record, so that the two match."""
        lost = [name for name in ("code", "chunk_packets") if f"parameter_{name}" not in stored]
        return replace(self, parameters={name: value for name, value in self.parameters.items() if name not in lost})

    def backtrack_rates(self, levels: int) -> list[float]:
        return [self.rate * (level / levels) for level in range(levels)]

    def failures(self, rho: float, snr_db: float, chunks: Sequence[np.random.Generator]) -> NDArray[np.bool_]:
        flags = [np.asarray(self.send(rho, snr_db, self.chunk_packets, rng)) for rng in chunks]
        for chunk in flags:
            if chunk.shape != (self.chunk_packets,) or not ((chunk == 0) | (chunk == 1)).all():
                raise InputError(
                    f"The link {self.name} returned {chunk.dtype} of shape {chunk.shape}. "
                    f"It must return one true or false for each of the {self.chunk_packets} packets."
                )
        return np.concatenate(flags).astype(np.bool_)


def count_errors(
    link: Link, seed: int, key: CurveKey, snr_db: float, start: int, stop: int
) -> tuple[list[Counts], float]:
    """Run a point's packets from `start` to `stop`, on a worker.

    Returns the counts of each chunk, or part of one, and the seconds that a chunk took.
    """
    began, size = time.perf_counter(), link.chunk_packets
    numbers = range(start // size, -(-stop // size))
    later = key[1:] if key.round > 1 else ()
    chunks = [generator(seed, key.rho, snr_db, n, *later) for n in numbers]
    if isinstance(link, DetailedLink):
        by_name = link.counts(key.rho, key.snrs_db(snr_db), chunks)
        columns = [by_name[name] for name in ("errors", *DETAIL_COUNTS)]
    else:
        columns = [link.failures(key.rho, snr_db, chunks)]
    edges = np.clip(np.arange(numbers[0], numbers[-1] + 2) * size, start, stop) - start
    counted = slice(start % size, stop - numbers[0] * size)
    sums = [np.add.reduceat(column[counted], edges[:-1], dtype=np.int64).tolist() for column in columns]
    counts = [
        Counts(n, errors, tuple(others)) for n, errors, *others in zip(np.diff(edges).tolist(), *sums, strict=True)
    ]
    return counts, (time.perf_counter() - began) / len(numbers)

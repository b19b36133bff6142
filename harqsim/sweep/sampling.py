"""What a sweep needs from a link, and `CustomLink`, which makes a link of a user's function.

Packets are sent in chunks of `chunk_packets`, each with its own random generator. `rho` is the backtrack rate ρ: the
message bits per symbol that are known when a failed packet is decoded again.
"""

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
        """Send each packet once at each of `snrs_db`, and decode those transmissions together.

        The result has an array with one entry per packet for `errors`, and for each name in `DETAIL_COUNTS`.
        """

    def warnings(self, snr_db: float, *, is_failing: bool) -> list[str]:
        """Return the warnings about a curve whose highest SNR is `snr_db`.

        `is_failing` says that every packet failed at that SNR.
        """


class Counts(NamedTuple):
    packets: int
    errors: int
    details: tuple[int, ...] = ()  # the total over these packets of each count in `DETAIL_COUNTS`


@dataclass(frozen=True)
class CustomLink:
    """A link made of your own function, with any code and channel, for `measure` to sweep.

    Parameters
    ----------
    name : str
        The link's name. A table is resumed or merged only if its name and `parameters` match.
    rate : float
        The message bits per symbol, R.
    send : callable
        ``send(rho, snr_db, packets, rng)`` sends that many packets and returns a flag for each: true if the plain
        decoding failed and, for ρ > 0, also the decoding that knows a share ρ/R of the bits. It must take all its
        randomness from `rng`, and may be called from several threads at once.
    chunk_packets : int, default 64
        The packets that each call of `send` is asked for.
    parameters : dict, optional
        Whatever else changes the results. The table records it.
    faded : bool, optional
        Whether `send` has fading of its own. By default, the name of a `channel` among the `parameters` decides.

    Examples
    --------
    >>> def send(rho, snr_db, packets, rng):
    ...     return rng.random(packets) < 10 ** (-snr_db / 10)
    >>> from harqsim import measure
    >>> measure(CustomLink("coin", rate=1, send=send), levels=1, snr=[0, 100], max_packets=64).to_frame().per.tolist()
    [1.0, 0.0]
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
        """Return the settings by which a table recognises this link.

        Returns
        -------
        dict
            The `parameters`, with the link's name as "code", and "chunk_packets".
        """
        ours = {"code": self.name, "chunk_packets": self.chunk_packets}
        return {f"parameter_{name}" if name in ours else name: value for name, value in self.parameters.items()} | ours

    def resuming(self, stored: Mapping[str, Any]) -> "CustomLink":
        """Return a copy of this link that can match `stored`, the settings of a saved table.

        Older tables could not record parameters named "code" or "chunk_packets", so the copy drops each of those that
        `stored` lacks.
        """
        lost = [name for name in ("code", "chunk_packets") if f"parameter_{name}" not in stored]
        return replace(self, parameters={name: value for name, value in self.parameters.items() if name not in lost})

    def backtrack_rates(self, levels: int) -> list[float]:
        """List the backtrack rates ρ at which `measure` takes a curve for the layered schemes.

        Parameters
        ----------
        levels : int
            The number of curves, T.

        Returns
        -------
        list of float
            0, R/T, …, R − R/T in bits per symbol.
        """
        return [self.rate * (level / levels) for level in range(levels)]

    def failures(self, rho: float, snr_db: float, chunks: Sequence[np.random.Generator]) -> NDArray[np.bool_]:
        """Call `send` once for each chunk of packets, and check what it returns.

        Parameters
        ----------
        rho : float
            The backtrack rate in bits per symbol.
        snr_db : float
            Es/N0 in dB.
        chunks : list of numpy.random.Generator
            A generator for each chunk of `chunk_packets` packets.

        Returns
        -------
        bool, (packets,)
            True for each packet that failed.
        """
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
    """Simulate the packets from `start` up to `stop` of the curve `key` at `snr_db`. This runs on a worker.

    Returns the counts of each chunk, or part of one, and the mean seconds per chunk.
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

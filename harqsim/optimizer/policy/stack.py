"""The feedback rule of the stacked scheme: how much parity the next packet should carry for the latest failed one.

The *stack* holds the failed packets that wait to be decoded, with the newest on top.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from harqsim.base import notebook
from harqsim.base.arrays import Floats, Numbers


class Line(NamedTuple):
    """A function that is linear between these points, and constant beyond them."""

    x: tuple[float, ...]
    y: tuple[float, ...]

    def at(self, x: ArrayLike) -> Floats:
        return np.asarray(np.interp(np.asarray(x, float), self.x, self.y))


@dataclass(frozen=True)
class StackPolicy:
    """The feedback rule of the stacked scheme. Get one from `make_policy(table, "stacked")`.

    A receiver keeps, for each stacked packet, the sum of `information` over its transmissions, and the parity that
    later packets have brought it. `index` turns those into its feedback. Index i asks for `rhos[i]` bits per symbol of
    parity in the next packet, and the last index for a retransmission.

    Attributes
    ----------
    rate : float
        The message bits per symbol, R.
    levels : int
        The number of feedback choices.
    rounds : int
        The most transmissions of one packet.
    max_age : int
        No packet is stacked once the oldest has waited this many rounds.
    link : dict
        The settings of the link that the policy was made for.
    gathered : Line
        The information that a transmission brings, against its SNR in dB.
    needs : tuple of Line
        The parity in bits per symbol that a packet needs, against its information, after 1, 2, … transmissions.
    first : float
        The weight of a first transmission's information.
    share : float
        The largest share of a new packet that parity may take.
    message_after_retransmission : bool
        Whether the next packet carries message bits, in place of parity, for a packet that was retransmitted.

    Examples
    --------
    >>> from harqsim import Synthetic, make_policy
    >>> policy = make_policy(Synthetic(), "stacked", levels=4)
    >>> index = policy.index(policy.information(snr_db=11, sent=1), sent=1)
    >>> policy.rhos[index]
    0.9375
    """

    rate: float
    levels: int
    rounds: int
    max_age: int
    link: Mapping[str, Any] = field(repr=False)
    gathered: Line = field(repr=False)
    needs: tuple[Line, ...] = field(repr=False)
    first: float = field(default=1.0, repr=False)
    share: float = field(default=0.8, repr=False)
    message_after_retransmission: bool = field(default=False, repr=False)

    scheme = "stacked"

    @property
    def rhos(self) -> tuple[float, ...]:
        """The parity, in bits per symbol, that each feedback index but the last asks for."""
        return tuple(self.rate * level / self.levels for level in range(1, self.levels))

    @property
    def feedback_bits(self) -> int:
        """The bits that are fed back beside the ACK or NACK: the index, and how many packets are still stacked."""
        return (self.levels * self.max_age - 1).bit_length()

    def information(self, snr_db: ArrayLike, sent: ArrayLike) -> Floats:
        """Compute the information that one transmission brings a packet.

        Parameters
        ----------
        snr_db : float or array
            The transmission's SNR in dB.
        sent : int or array
            The transmission's number, from 1.

        Returns
        -------
        float array
            The information, to be summed over the packet's transmissions and passed to `index`.
        """
        return self.gathered.at(snr_db) * np.where(np.equal(sent, 1), self.first, 1)

    def index(self, information: ArrayLike, sent: ArrayLike, helped: ArrayLike = 0) -> Numbers:
        """Choose the feedback for the packet on top of the stack. The arguments broadcast.

        Parameters
        ----------
        information : float or array
            The sum of `information` over the packet's transmissions.
        sent : int or array
            The transmissions that the packet has had.
        helped : float or array, default 0
            The parity that later packets have brought it, in bits per symbol.

        Returns
        -------
        int array
            A position in `rhos`, or ``levels - 1`` for a retransmission.
        """
        information, sent, helped = np.broadcast_arrays(information, sent, helped)
        stage, needed = np.minimum(sent, len(self.needs)), np.empty(information.shape)
        for n, line in enumerate(self.needs, 1):
            needed[stage == n] = line.at(information[stage == n])
        step = self.rate / self.levels
        steps = np.maximum(np.ceil((needed - helped) / step - 1e-9), 1)
        fits = steps + np.rint(helped / step) < self.levels
        return np.where(fits, steps - 1, self.levels - 1).astype(np.intp)

    def _repr_html_(self) -> str:
        facts = {name: getattr(self, name) for name in ("rate", "rounds", "max_age", "levels", "feedback_bits")}
        return notebook.html("Policy of stacked", facts)

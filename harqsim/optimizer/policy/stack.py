"""The feedback rule of the stacked scheme: how much parity the packet on top of the stack should get."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from harqsim.base import notebook
from harqsim.base.arrays import Floats, Numbers


class Line(NamedTuple):
    """A function that is straight between these points, and level beyond."""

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
    """

    rate: float
    levels: int  # the feedback choices
    rounds: int  # the most transmissions of one packet
    max_age: int  # no packet is stacked once the oldest has waited this many rounds
    link: Mapping[str, Any] = field(repr=False)
    gathered: Line = field(repr=False)  # a transmission's information, by its SNR in dB
    needs: tuple[Line, ...] = field(repr=False)  # after 1, 2, … transmissions: the ρ that is needed, by information
    first: float = field(default=1.0, repr=False)  # the weight of a first transmission's information
    share: float = field(default=0.8, repr=False)  # the most of a new packet that parity may take
    message_after_retransmission: bool = field(default=False, repr=False)  # carry message bits then, not parity

    scheme = "stacked"

    @property
    def rhos(self) -> tuple[float, ...]:
        return tuple(self.rate * level / self.levels for level in range(1, self.levels))

    @property
    def feedback_bits(self) -> int:
        """The bits that are fed back beside the ACK or NACK: the index, and how many packets are still stacked."""
        return (self.levels * self.max_age - 1).bit_length()

    def information(self, snr_db: ArrayLike, sent: ArrayLike) -> Floats:
        """Return the information that a packet's transmission number `sent`, from 1, brings at `snr_db`."""
        return self.gathered.at(snr_db) * np.where(np.equal(sent, 1), self.first, 1)

    def index(self, information: ArrayLike, sent: ArrayLike, helped: ArrayLike = 0) -> Numbers:
        """Return the feedback for the top packet, after `sent` transmissions and `helped` bits per symbol of parity."""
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

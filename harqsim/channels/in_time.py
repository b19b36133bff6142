"""Flat fading from slot to slot: independent, a correlated gain, or a measured trace."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from harqsim.base.arrays import Floats, Numbers
from harqsim.base.errors import InputError
from harqsim.channels.laws import Fading

_LEAST_STRETCHES = 32  # the independent stretches that a trace needs for a confidence interval
_FADE_SHARE = 0.25  # a fade's length, as a share of the time over which the power is correlated


@dataclass(frozen=True)
class FadingInTime:
    law: Fading
    correlation: float = 0.0  # the correlation of the scattered gain over one HARQ round trip
    round_trip: int = 1  # in slots
    why_no_interval: str = ""  # the reason, if a trace is too short for a confidence interval

    @property
    def has_memory(self) -> bool:
        return bool(self.correlation) or self.law.trace is not None

    @property
    def fade_slots(self) -> float:
        """About how many slots a deep fade of a correlated gain lasts."""
        return _FADE_SHARE * self.round_trip / (1 - self.correlation**2) if self.correlation else 0.0

    def gains(self, runs: Numbers, total: int, step_slots: int, rng: np.random.Generator) -> Iterator[Floats]:
        """Yield the power gains of the next `step_slots` slots of each run, in one flat array ordered by run.

        A run is one sequence of consecutive slots. `runs` holds the indices of the wanted runs, out of `total`. With a
        trace, the runs start at evenly spaced places in it, and wrap round at its end.
        """
        if self.law.trace is not None:
            starts = (runs * (len(self.law.trace) / total)).astype(np.intp)
            slots = (starts[:, None] + np.arange(step_slots)).ravel()
            return (np.take(self.law.trace, slots + n * step_slots, mode="wrap") for n in itertools.count())
        if self.correlation:
            return self._correlated(len(runs), step_slots, rng)
        return (self.law.sample(rng, len(runs) * step_slots) for _ in itertools.count())

    def overlap(self, runs: int, slots: int) -> float:
        """Return how many runs replay the same part of a trace, and so count as one independent run.

        There are `runs` runs of `slots` slots each. Without a trace, the result is 1.
        """
        if self.law.trace is None:
            return 1.0
        return max(1.0, runs * (slots + _fade_length(self.law.trace) - 1) / len(self.law.trace))

    def _correlated(self, runs: int, step_slots: int, rng: np.random.Generator) -> Iterator[Floats]:
        kept = math.copysign(abs(self.correlation) ** (1 / self.round_trip), self.correlation)
        steady = self.law.steady_share or 0.0
        deviation = math.sqrt((1 - steady) / 2)
        scattered = rng.normal(scale=deviation, size=(2, runs))
        while True:
            gains = np.empty((runs, step_slots))
            for slot in range(step_slots):
                scattered = kept * scattered + rng.normal(scale=deviation * math.sqrt(1 - kept**2), size=(2, runs))
                gains[:, slot] = (scattered[0] + math.sqrt(steady)) ** 2 + scattered[1] ** 2
            yield gains.ravel()


def fading_in_time(
    law: Fading,
    rounds: int,
    correlation: float | None,
    doppler: float | None,
    round_trip_ms: float | None,
    round_trip_slots: int,
) -> FadingInTime:
    """Make the flat fading of a simulation.

    The `correlation` over a round trip is given, or follows from the `doppler` shift by Jakes's model.
    """
    if doppler is not None and (round_trip_ms is None or correlation is not None):
        raise InputError("Give either --correlation, or --doppler in Hz together with --round-trip in ms.")
    source = "--correlation"
    if doppler is not None and round_trip_ms is not None:
        from scipy.special import j0

        correlation = float(j0(2 * math.pi * doppler * round_trip_ms / 1000))
        source = "The correlation from --doppler and --round-trip"
    if correlation is not None and not abs(correlation) < 1:
        raise InputError(
            f"{source} is {correlation:g}; it must be less than 1 in size. For a steady SNR, use --fading none."
        )
    if correlation is not None and law.steady_share is None:
        raise InputError(f"--fading {law.name} has no correlated form. Use rayleigh or rice:K, or replay a trace:PATH.")
    if correlation is not None and correlation < 0 and round_trip_slots > 1:
        raise InputError(
            f"{source} is {correlation:g}. With several HARQ processes it cannot be negative: "
            "use a TDL channel for such a Doppler shift."
        )
    why_no_interval = ""
    if law.trace is not None:
        length = _fade_length(law.trace)
        if len(law.trace) < (needed := _LEAST_STRETCHES * math.ceil(4 * max(rounds, length))):
            why_no_interval = (
                f"no interval: the trace has {len(law.trace):,} values, and with fades of about {length:.0f} "
                f"it needs {needed:,}"
            )
    return FadingInTime(law, correlation or 0.0, round_trip_slots, why_no_interval)


def _fade_length(gains: Floats) -> float:
    """Return the integrated autocorrelation time, in slots, of a trace's gains in dB."""
    centred = np.log(gains) - np.log(gains).mean()
    covariance = np.fft.irfft(np.abs(np.fft.rfft(centred, 2 * len(gains))) ** 2)[: len(gains)]
    lags = int(np.argmax(covariance <= 0.05 * covariance[0]))
    return 1 + 2 * float(covariance[1:lags].sum() / covariance[0]) if lags else 1.0

"""Fading laws, each as the distribution of a power gain of mean 1: snr = mean SNR × gain."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from harqsim.base.arrays import Floats
from harqsim.base.errors import InputError, number, suggestion
from harqsim.base.text import parse_number, tidy
from harqsim.channels.snr_file import read_snrs

_FEW_VALUES = 2000  # a sampled law with at most this many distinct gains lists them in `atoms`


@dataclass(frozen=True)
class Fading:
    cdf: Callable[[Floats], NDArray[Any]]
    sample: Callable[[np.random.Generator, int], Floats]
    atoms: tuple[Floats, Floats] | None = None  # the possible gains and their probabilities, if there are few
    name: str = ""  # the law's name as the user wrote it
    # The line of sight's share of the power. It is None unless the rest is a complex Gaussian gain (Rayleigh, Rice).
    steady_share: float | None = None
    trace: Floats | None = None  # the gains, if they are to be replayed in their order
    by_mean: Callable[[float], "Fading"] | None = None  # the law at a mean SNR in dB, if its shape depends on that

    def at(self, mean_snr_db: float) -> "Fading":
        return self.by_mean(mean_snr_db) if self.by_mean else self

    @property
    def is_constant(self) -> bool:
        return self.atoms is not None and len(self.atoms[0]) == 1


class Distribution(Protocol):
    """A frozen scipy.stats distribution of the SNR as a plain ratio."""

    def cdf(self, x: Any, /) -> Any: ...


def get_fading(law: str | Distribution | Fading) -> Fading:
    """Return a fading law from its name, or from a frozen scipy.stats distribution of the SNR as a plain ratio."""
    if isinstance(law, Fading):
        return law
    if not isinstance(law, str):
        return _from_scipy(law)
    head, colon, argument = law.strip().partition(":")
    name = head.lower()
    usages = {usage.partition(":")[0]: usage for usage in _LAWS}
    if name not in usages:
        raise InputError(f"--fading {law!r} is unknown.{suggestion(name, usages)} Known: {', '.join(_LAWS)}.")
    usage = usages[name]
    if bool(argument) != (":" in usage) or (colon and not argument):
        raise InputError(f"--fading {law!r} must be written as {usage}.")
    return replace(_LAWS[usage](argument), name=name + colon + argument)


def ergodic_capacities(fading: Fading, means_db: Iterable[float]) -> list[float]:
    """Return the ergodic capacity E[log2(1 + snr)], in bits per symbol, at each mean SNR."""
    edges = 10 ** np.linspace(-12, 12, 9601)
    gains, chances = fading.atoms or (np.sqrt(edges[:-1] * edges[1:]), np.diff(fading.cdf(edges)))
    return [float(chances @ np.log2(1 + 10 ** (mean / 10) * gains)) for mean in means_db]


def _parameter(name: str, text: str, low: float, high: float) -> float:
    value = parse_number(text, ".")
    return number(name, text if value is None else value, low, high)


def _rayleigh(_: str) -> Fading:
    return Fading(lambda gain: -np.expm1(-gain), lambda rng, n: rng.standard_exponential(n), steady_share=0.0)


def _nakagami(text: str) -> Fading:
    from scipy.special import gammainc

    m = _parameter("The M of --fading nakagami:M", text, 0.5, 1e4)
    return Fading(lambda gain: gammainc(m, m * gain), lambda rng, n: rng.gamma(m, 1 / m, n))


def _rice(text: str) -> Fading:
    from scipy.special import chndtr

    if tidy(text).endswith("db"):
        k = 10 ** (_parameter("The K of --fading rice:KdB", text, -100, 40) / 10)
    else:
        k = _parameter("The K of --fading rice:K, a plain ratio,", text, 0, 1e4)
    scale = 2 * (k + 1)
    return Fading(
        lambda gain: chndtr(scale * np.minimum(gain, 100), 2, 2 * k),
        lambda rng, n: rng.noncentral_chisquare(2, 2 * k, n) / scale,
        steady_share=k / (k + 1),
    )


def _lognormal(text: str) -> Fading:
    from scipy.special import ndtr

    sigma = _parameter("The SIGMA_DB of --fading lognormal:SIGMA_DB", text, 0, 20) * math.log(10) / 10
    if sigma == 0:
        return _from_samples(np.ones(1))
    mu = -(sigma**2) / 2
    return Fading(lambda gain: ndtr((np.log(gain + 1e-300) - mu) / sigma), lambda rng, n: rng.lognormal(mu, sigma, n))


def _from_samples(snrs: Floats) -> Fading:
    gains = np.sort(snrs / snrs.mean())
    values, counts = np.unique(gains, return_counts=True)
    return Fading(
        lambda gain: np.searchsorted(gains, gain, side="right") / len(gains),
        lambda rng, n: rng.choice(gains, n),
        (values, counts / len(gains)) if len(values) <= _FEW_VALUES else None,
    )


def _trace(path: str) -> Fading:
    snrs = read_snrs(path, in_order=True)
    return replace(_from_samples(snrs), trace=snrs / snrs.mean())


def _from_scipy(law: Any) -> Fading:
    try:
        mean, lowest = float(law.mean()), float(law.support()[0])
    except (AttributeError, TypeError):
        raise InputError(f"fading is {law!r}; it must be a name or a frozen scipy.stats distribution.") from None
    if lowest < 0 or not 0 < mean < math.inf:
        raise InputError(
            f"The fading distribution starts at {lowest:g} and has the mean {mean:g}. It is that of the SNR as "
            "a plain ratio, not in dB, so it cannot be negative, and needs a finite mean."
        )

    def sample(rng: np.random.Generator, n: int) -> Floats:
        values = law.rvs(size=n, random_state=rng) if hasattr(law, "rvs") else law.sample(n, rng=rng)
        return np.asarray(values / mean, np.float64)

    return Fading(lambda gain: law.cdf(gain * mean), sample, name=getattr(getattr(law, "dist", law), "name", "custom"))


_LAWS: dict[str, Callable[[str], Fading]] = {
    "rayleigh": _rayleigh,
    "nakagami:M": _nakagami,
    "rice:K": _rice,
    "lognormal:SIGMA_DB": _lognormal,
    "none": lambda _: _from_samples(np.ones(1)),
    "file:PATH": lambda path: _from_samples(read_snrs(path)),
    "trace:PATH": _trace,
}

"""Where the whole chain's time goes, and how it holds up with early stopping, fading and short blocks."""

import contextlib
from collections import Counter
from unittest import mock

import numpy as np

import harqsim
from benchmarks.timing import in_turn, ratios, row, spread, timed
from benchmarks.work import LDPC, TURBO, measured
from harqsim.codes.decoder import Decoder
from harqsim.codes.lte.code import TurboCode
from harqsim.codes.nr.code import LdpcCode
from harqsim.execution.seeds import generator
from harqsim.link import chain, flat, link
from harqsim.radio.noise import amplitude_rows, pass_through
from harqsim.simd.layout import empty_rows

RARE_ERRORS_DB = 14.4  # where the default link's PER is near 1e-3
STAGES = [
    ("source", link, "random_words"),
    ("encoder", TurboCode, "encode"),
    ("encoder", LdpcCode, "encode"),
    ("mapper", chain, "map_words"),
    ("noise", flat, "pass_through"),
    ("demapper", chain.Chain, "_soften"),
    ("decoder", Decoder, "feed"),
    ("decoder", Decoder, "finish"),
]


def _profile(made, snr_db, packets):
    spent = Counter()

    def clocked(stage, function):
        def call(*args):
            seconds, result = timed(function, *args)
            spent[stage] += seconds
            return result

        return call

    with contextlib.ExitStack() as stack:
        for stage, owner, name in STAGES:
            stack.enter_context(mock.patch.object(owner, name, clocked(stage, getattr(owner, name))))
        total, _ = timed(measured, made, snr_db, packets)
    spent["driver"] = total - spent.total()
    return {stage: seconds / packets / made.message_bits * 1e9 for stage, seconds in spent.items()}


def stages(args):
    """The time of each stage of the chain, in nanoseconds for each message bit on one core."""
    cases = {
        "turbo, 6144 bits": lambda: _profile(TURBO.link(), TURBO.esn0_db, 4096),
        "turbo, R = 3.75 at PER 1e-3": lambda: _profile(harqsim.TurboLink(), RARE_ERRORS_DB, 16_384),
        "LDPC, 8448 bits": lambda: _profile(LDPC.link(), LDPC.esn0_db, 2048),
    }
    in_turn(cases, 1)
    results = in_turn(cases, args.repeats)
    row("", *results)
    for stage in [*dict.fromkeys(stage for stage, _, _ in STAGES), "driver"]:
        row(stage, *(spread([run[stage] for run in runs]) for runs in results.values()))

    samples, rng = empty_rows(1, 2**14), generator(0)
    samples[:] = 0
    noises = {
        "ours": lambda: timed(pass_through, samples, amplitude_rows(-10, 1), rng)[0],
        "numpy": lambda: timed(rng.standard_normal, samples.shape, np.float32)[0],
    }
    seconds = in_turn(noises, 10 * args.repeats)
    row("noise: faster than numpy's normal samples by", spread(ratios(seconds["numpy"], seconds["ours"])))


def _speed(made, snr_db, bits=3 * 10**7):
    packets = bits // made.message_bits
    measured(made, snr_db, 1)
    return lambda: packets * made.message_bits / timed(measured, made, snr_db, packets)[0] / 1e6


def _against(label, case, yardstick, repeats):
    speeds, others = in_turn({"case": case, "yardstick": yardstick}, repeats).values()
    row(label, spread(speeds), spread(ratios(speeds, others)))
    return np.median(ratios(speeds, others))


def speeds(args):
    """The chain's speed through `measure` on one core, in Mb/s and as a ratio to the other case."""
    for name, make, snr_db, most in [
        ("turbo, R = 3.75", harqsim.TurboLink, RARE_ERRORS_DB, 8),
        ("LDPC, 8448 in 25344", LDPC.link, LDPC.esn0_db - 0.315, 20),
        ("LDPC, R = 3.75", harqsim.LdpcLink, 14.35, 20),
    ]:
        early, full = (make(iterations=most, early_stop=stop) for stop in (True, False))
        label = f"{name}: early stopping, against none"
        gain = _against(label, _speed(early, snr_db), _speed(full, snr_db), args.repeats)
        point = measured(early, snr_db, 20_000, workers=2)
        label = f"  at PER {point.per:.1e}, of what {point.mean_iterations:.2f} iterations allow"
        row(label, f"{gain * point.mean_iterations / most:.2f}")
    short = TURBO._replace(bits=40, coded_bits=132)
    _against("turbo: 40 bits, against 6144", *(_speed(w.link(), w.esn0_db) for w in (short, TURBO)), args.repeats)
    for name, make in ("turbo", TURBO.link), ("LDPC", LDPC.link), ("turbo, R = 3.75", _all_iterations):
        faded, steady = (_speed(make(channel=channel), 0) for channel in ("rayleigh", "awgn"))
        _against(f"{name}: a gain for each symbol, against none", faded, steady, args.repeats)
    for name, work in ("turbo", TURBO), ("LDPC", LDPC):  # bits are counted in failed packets alone
        failing, clean = (_speed(work.link(), work.esn0_db + shift) for shift in (-1, 1))
        _against(f"{name}: counting bits in every packet, against none", failing, clean, args.repeats)


def _all_iterations(**options):
    return harqsim.TurboLink(early_stop=False, **options)

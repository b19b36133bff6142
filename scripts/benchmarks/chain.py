"""Benchmarks of a whole link: each stage's share of the time, and the speed-up from early stopping."""

import contextlib
from collections import Counter
from unittest import mock

import harqsim
from benchmarks.timing import in_turn, ratios, row, spread, timed
from benchmarks.work import LDPC, TURBO, measured
from harqsim.codes.decoder import Decoder
from harqsim.codes.lte.code import TurboCode
from harqsim.codes.nr.code import LdpcCode
from harqsim.link import chain, flat, link

RARE_ERRORS_DB = 14.4  # where the default link's BLER is near 1e-3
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
    return {stage: 100 * seconds / total for stage, seconds in spent.items()}


def stages(args):
    """Each stage's share of the chain's time on one core, in per cent."""
    cases = {
        "turbo, 6144 bits": lambda: _profile(TURBO.link(), TURBO.esn0_db, 4096),
        "turbo, R = 3.75": lambda: _profile(harqsim.TurboLink(), RARE_ERRORS_DB, 16_384),
        "LDPC, 8448 bits": lambda: _profile(LDPC.link(), LDPC.esn0_db, 2048),
    }
    in_turn(cases, 1)
    results = in_turn(cases, args.repeats)
    row("", *results)
    for stage in [*dict.fromkeys(stage for stage, _, _ in STAGES), "driver"]:
        row(stage, *(spread([run[stage] for run in runs]) for runs in results.values()))


def _speed(made, snr_db, bits=2 * 10**7):
    packets = bits // made.message_bits
    measured(made, snr_db, 1)
    return lambda: packets * made.message_bits / timed(measured, made, snr_db, packets)[0] / 1e6


def speeds(args):
    """The whole chain through `measure` on one core, with early stopping, near a BLER of 1e-3."""
    row("", "Mb/s", "against no early stop", "mean iterations", "BLER")
    for name, make, snr_db, most in [
        ("turbo, 16-QAM, R = 3.75", harqsim.TurboLink, RARE_ERRORS_DB, 8),
        ("LDPC, 16-QAM, R = 3.75", harqsim.LdpcLink, 14.35, 20),
        ("LDPC, BPSK, 8448 bits in 25344", LDPC.link, LDPC.esn0_db - 0.315, 20),
    ]:
        links = {stop: make(iterations=most, early_stop=stop) for stop in (True, False)}
        early, full = in_turn({stop: _speed(made, snr_db) for stop, made in links.items()}, args.repeats).values()
        point = measured(links[True], snr_db, 8000, workers=2)
        iterations = f"{point.mean_iterations:.1f} of {most}"
        row(name, spread(early), spread(ratios(early, full)), iterations, f"{point.errors:.0f} in {point.packets:.0f}")

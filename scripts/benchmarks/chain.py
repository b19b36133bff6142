"""Where the whole chain's time goes, and how it holds up with early stopping and short blocks."""

import contextlib
import statistics
from collections import Counter
from unittest import mock

import numpy as np

import harqsim
from benchmarks.timing import in_turn, ratios, row, spread, timed
from benchmarks.work import BITS, bpsk_link, esn0_db, measured
from harqsim.codes.lte.decoder import Decoder
from harqsim.link import link as link_module
from harqsim.link.chain import Chain
from harqsim.radio.channel import amplitude_rows, pass_through
from harqsim.simd.layout import empty_rows
from harqsim.sweep.link import generator

RARE_ERRORS_DB = 14.4  # where the default link's PER is near 1e-3
STAGES = [
    ("source", link_module, "random_words"),
    ("encoder", link_module, "encode_words"),
    ("mapper", Chain, "transmit"),
    ("noise", link_module, "pass_through"),
    ("demapper", Chain, "soften"),
    ("decoder", Decoder, "feed"),
    ("decoder", Decoder, "finish"),
]


def _profile(link, snr_db, packets):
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
        total, _ = timed(measured, link, snr_db, packets)
    spent["driver"] = total - spent.total()
    return {stage: seconds / packets / link.message_bits * 1e9 for stage, seconds in spent.items()}


def stages(args):
    """Nanoseconds for each message bit, on one core."""
    cases = {
        "6144 bits, BPSK, no stop": lambda: _profile(bpsk_link(BITS), esn0_db(BITS), 4096),
        "R = 3.75 at PER 1e-3": lambda: _profile(harqsim.TurboLink(), RARE_ERRORS_DB, 16_384),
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


def speeds(args):
    """Through `measure`, on one core, in Mb/s."""

    def speed(link, snr_db):
        packets = 6 * 10**7 // link.message_bits
        measured(link, snr_db, 1)
        return lambda: packets * link.message_bits / timed(measured, link, snr_db, packets)[0] / 1e6

    link = harqsim.TurboLink()
    cases = {
        "R = 3.75, early stopping": speed(link, RARE_ERRORS_DB),
        "R = 3.75, all 8 iterations": speed(harqsim.TurboLink(early_stop=False), RARE_ERRORS_DB),
        "40 bits, BPSK": speed(bpsk_link(40), esn0_db(40)),
        "6144 bits, BPSK": speed(bpsk_link(BITS), esn0_db(BITS)),
    }
    results = in_turn(cases, args.repeats)
    for name, values in results.items():
        row(name, spread(values))
    early, full, short, long = results.values()
    wanted = np.ones((1000, link.chunk_packets), bool)
    failed, iterations = link._decode([generator(0, i) for i in range(len(wanted))], RARE_ERRORS_DB, 0, wanted)
    gain, allowed = ratios(early, full), 8 / iterations.mean()
    row(f"early stopping at PER {failed.mean():.1e} is faster by", spread(gain))
    row(
        f"share of the {allowed:.2f} that {iterations.mean():.2f} iterations allow",
        f"{statistics.median(gain) / allowed:.2f}",
    )
    row("40 bits against 6144", spread(ratios(short, long)))

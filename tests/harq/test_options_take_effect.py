"""Every option of the link and the schemes changes what simulate does, or is warned of, or is refused."""

import functools
import warnings

import pytest
from support import DATA, csv

import harqsim
from harqsim.harq.options import AdaptationOptions, RunOptions
from harqsim.link.config import LINK_OPTIONS
from harqsim.optimizer.options import SchemeOptions

# A value for each option that differs from what the settings below have.
VALUES = {
    "code": "lte-turbo",
    "mcs_table": "nr-2",
    "mcs": 9,
    "modulation": "64qam",
    "labelling": "per-axis",
    "rate": 1.0,
    "code_rate": 0.3,
    "message_bits": 104,
    "transport_block_bits": 104,
    "symbols": 100,
    "coded_bits": 400,
    "prbs": 3,
    "scs": 60,
    "first_symbol": 1,
    "slot_symbols": 10,
    "dmrs_symbols": [3, 7, 11],
    "mimo_layers": 2,
    "channel": "ETU300",
    "delay_spread": 1000,
    "doppler": 3,
    "tap_delays": [0, 900],
    "tap_powers": [0, -3],
    "tap_k_factors": [10, 0],
    "rx_antennas": 2,
    "antenna_correlation": "high",
    "estimation": "ls",
    "channel_normalisation": "none",
    "downlink": True,
    "dmrs_cdm_groups": 1,
    "tx_antennas": 2,
    "tx_array": "1x1x2",
    "rx_array": "1x1x2",
    "precoder": "svd",
    "prb_bundle": 4,
    "evm": 30,
    "rnti": 17,
    "cell_id": 3,
    "lifting": 4,
    "punctured_columns": [0],
    "base_graph": 1,
    "rv_sequence": [0],
    "offset": 0,
    "scrambling": True,
    "soft_buffer": 700,
    "algorithm": "min-sum",
    "schedule": "flooding",
    "iterations": 2,
    "extrinsic_scale": 0.5,
    "llr_bits": 4,
    "min_sum_offset": 1,
    "earlier_snr": [3],
    "retransmission_modulation": "qpsk",
    "retransmission_symbols": 50,
    "retransmission_prbs": 1,
    "known_bits": "last",
    "scheme": "one-shot",
    "rounds": 2,
    "mean_snr": 1,
    "levels": 2,
    "fading": "rice:3",
    "epsilon": 0.5,
    "xp_rates": [1, 2, 3],
    "combining": "paper",
    "max_age": 2,
    "max_loss": 0.02,
    "snr_error": 3,
    "confidence": True,
    "seed": 1,
    "shares": [0.5, 0.5],
    "need_multiples": [3, 3],
    "code_block_groups": 2,
    "cycles": 900,
    "slots": 900,
    "drawn": True,
    "at_percent": 50,
    "round_trip": 3,
    "correlation": 0.9,
    "nack_to_ack": 0.3,
    "ack_to_nack": 0.3,
    "processes": 1,
    "no_feedback": True,
    "repetitions": 2,
    "best_settings": "ir 4 0.5",
    "link_adaptation": True,
    "target_bler": 0.5,
    "cqi_period": 40,
    "cqi_delay": 40,
    "olla_step": 2,
}
# These rightly leave the numbers of the settings below alone, or need a file. Other tests show what they do.
ELSEWHERE = {"early_stop", "policy", "parity_check", "packed_matrix", "receiver"}

COMMON = {"rounds": 3, "mean_snr": 4, "slots": 200, "round_trip": 2, "workers": 1}
LINK = {"mcs": 16, "prbs": 2, "channel": "EVA70"}
DOWNLINK = {"downlink": True, "prbs": 4, "tx_antennas": 4, "precoder": "pmi", "dmrs_cdm_groups": 2}
SETTINGS = {
    "ir on a link": LINK | {"scheme": "ir"},
    "chase on a link": LINK | {"scheme": "chase"},
    "drawn ir on a table": {"source": "table", "scheme": "ir", "channel": "EVA70", "drawn": True},
    "drawn stacked on a table": {"source": "table", "scheme": "stacked", "channel": "EVA70", "drawn": True},
    "layered on a table": {"source": "table", "scheme": "layered", "mean_snr": 8},
    "ir in the downlink": LINK | DOWNLINK | {"scheme": "ir"},
    "vl-ir on a link": LINK | {"scheme": "vl-ir", "prbs": 6},
}


@functools.cache
def table():
    return harqsim.measure(harqsim.LdpcLink(mcs=16, prbs=2), levels=4, rounds=3, errors=30, min_per=0.02)


def outcome(options):
    """The rows, and the warnings."""
    options = COMMON | options | ({"source": table()} if "source" in options else {})
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return harqsim.simulate(**options), {str(each.message) for each in caught}


def test_every_declared_option_has_a_value_here():
    declared = {
        name for group in (*LINK_OPTIONS, SchemeOptions, RunOptions, AdaptationOptions) for name in group.declared()
    }
    assert declared == VALUES.keys() | ELSEWHERE


@pytest.mark.parametrize(
    "name", [pytest.param(each, marks=[] if "drawn ir" in each else pytest.mark.slow) for each in SETTINGS]
)
def test_no_option_is_ignored(name):
    settings = SETTINGS[name]
    (plain, usual_warnings), ignored = outcome(settings), []
    for option, value in VALUES.items():
        if settings.get(option) == value:
            continue
        try:
            frame, warned = outcome(settings | {option: value})
        except harqsim.InputError:
            continue
        if frame.equals(plain) and warned <= usual_warnings:
            ignored.append(option)
    assert ignored == []


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"source": "table", "prbs": 8}, "keep their 736 bits in 288 symbols, and so fill only 25% of the 8 PRBs"),
        (LINK | {"earlier_snr": [3]}, "earlier_snr changes nothing"),
        (LINK | {"scheme": "chase,ir", "retransmission_modulation": "qpsk"}, "changes nothing for chase here"),
        (LINK | {"slots": 10}, "So about 192 slots are simulated"),
        ({"source": "table", "drawn": True, "at_percent": 0.7}, "For 70%, write 70"),
    ],
)
def test_the_warning_says_what_happens(options, message):
    assert any(message in each for each in outcome({"scheme": "ir"} | options)[1])


FLAT = "simulate --mcs 10 --prbs 1 --scheme ir --rounds 2 --mean-snr 6 --slots 500 --format csv"


@pytest.mark.parametrize("default", ["--rx-antennas 1", "--estimation perfect", "--antenna-correlation low"])
def test_spelling_out_a_default_changes_nothing(run, default):
    for words in (
        FLAT,
        f"simulate {DATA}/family/nr-1_mcs-10.h5 --scheme ir --rounds 2 --mean-snr 6 --drawn --format csv",
    ):
        plain, spelt = run(words), run(f"{words} {default}")
        assert plain.stdout == spelt.stdout and "Fading: flat Rayleigh" in spelt.stderr and "Link: " in spelt.stderr


@pytest.mark.parametrize(
    ("options", "fading"),
    [({}, "rayleigh"), ({"channel": "awgn"}, "none"), ({"rx_antennas": 2}, "none"), ({"estimation": "ls"}, "none")],
)
def test_a_link_object_equals_its_options(options, fading):
    common, link = {"scheme": "ir", "rounds": 2, "mean_snr": 6, "slots": 300}, {"mcs": 10, "prbs": 1} | options
    by_object, by_keywords = harqsim.simulate(harqsim.LdpcLink(**link), **common), harqsim.simulate(**link, **common)
    assert by_object.equals(by_keywords) and by_object.attrs["fading"] == fading
    assert (by_object.first_bler[0] > 0.2) == (fading == "rayleigh")


def test_antennas_with_no_channel_say_that_they_stay_on_awgn(run):
    result = run(f"{FLAT} --rx-antennas 2")
    assert "stay on AWGN" in result.stderr and csv(result).first_bler[0] == 0


def test_a_subclass_of_a_link_reaches_the_engine():
    class Suspicious(harqsim.LdpcLink):
        def warnings(self, snr_db, *, is_failing):
            return ["my own warning"]

    with pytest.warns(harqsim.HarqsimWarning, match="my own warning"):
        harqsim.simulate(Suspicious(mcs=4, prbs=1), "ir", 2, 5, rx_antennas=2, slots=64)

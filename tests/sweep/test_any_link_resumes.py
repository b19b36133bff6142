"""Any link that the options can describe is stored, loaded, resumed, and measured again from `show`'s command."""

import itertools
import shlex
import shutil
from pathlib import Path

from hypothesis import Phase, assume, example, given, settings
from hypothesis import strategies as st
from support import ROOT

import harqsim
from harqsim.base.errors import flag
from harqsim.link.config import link_option_names
from harqsim.link.link import CodedLink

# A link is one choice from each list. A test below checks that the lists name every link option.
SLOT_SIZES = [
    {"mcs": 5},
    {"mcs_table": "nr-2", "mcs": 21},
    {"mcs_table": "nr-tp-1", "mcs": 3},
    {"mcs_table": "nr-cqi-3", "mcs": 7},
    {"mcs_table": "lte", "mcs": 11},
    {"code_rate": 0.4, "modulation": "qpsk"},
    {"message_bits": 100, "modulation": "64qam"},
    {"transport_block_bits": 64, "symbols": 60},
]
PLAIN_SIZES = [
    {"mcs_table": "nr-1", "mcs": 5, "message_bits": 256},
    {"mcs_table": "nr-4", "mcs": 24, "message_bits": 124},
    {"mcs_table": "nr-cqi-1", "mcs": 4, "message_bits": 100},
    {"mcs_table": "lte-cqi", "mcs": 6, "message_bits": 104},
    {"mcs_table": "lte-cqi", "mcs": 9, "symbols": 120},
    {"mcs_table": "nr-3", "mcs": 17, "coded_bits": 400},
    {"code": "lte-turbo", "rate": 1.625, "symbols": 64, "labelling": "per-axis"},
    {"code": "lte-turbo", "transport_block_bits": 50, "coded_bits": 162, "modulation": "8psk"},
    {"code": "lte-turbo", "message_bits": 40, "code_rate": 1 / 3, "modulation": "bpsk"},
    {"code": "nr-ldpc", "message_bits": 90, "code_rate": 0.7, "modulation": "8psk"},
    {"code": "nr-ldpc", "transport_block_bits": 320, "code_rate": 0.66, "modulation": "256qam"},
    {"code": "nr-ldpc", "parity_check": str(ROOT / "configs/own-code.txt"), "lifting": 27, "punctured_columns": (0,)},
]
GRIDS = [
    {},
    {"scs": 30, "first_symbol": 2, "slot_symbols": 10},
    {"dmrs_symbols": (3,)},
    {"rnti": 17},
    {"cell_id": 0},
    {"dmrs_symbols": "none"},
    {"mimo_layers": 2, "rx_antennas": 2},
    {"downlink": True, "dmrs_cdm_groups": 2},
    {"downlink": True, "tx_antennas": 2, "precoder": "svd", "prb_bundle": 4, "evm": 6},
]
FLAT_CHANNELS = [{}, {"channel": "awgn"}, {"channel": "rayleigh"}, {"channel": "rayleigh:3"}]
CDL = {
    "downlink": True,
    "channel": "CDL-C",
    "delay_spread": 300,
    "doppler": 5,
    "tx_array": "1x2x2",
    "rx_array": "1x1x2",
}
SLOT_CHANNELS = [
    {"channel": "TDLA30-10"},
    {"channel": "EVA70", "rx_antennas": 2, "antenna_correlation": "high"},
    {"channel": "TDL-D", "delay_spread": 123.456789, "doppler": 1 / 3, "estimation": "lmmse"},
    {"tap_delays": (0, 33.333333333), "tap_powers": (-0.142857143, -3), "doppler": 0},
    {"tap_delays": (0,), "tap_powers": (0,), "doppler": 5},
    {"tap_delays": (0, 50), "tap_powers": (0, -3), "tap_k_factors": (9,), "doppler": 5},
    {"rx_antennas": 2, "estimation": "ls"},
    CDL,
]
ANY_DECODER = [{}, {"iterations": 3, "early_stop": False}, {"rv_sequence": (3,)}, {"soft_buffer": 300}]
DECODERS = {
    "lte-turbo": [{"offset": 0, "scrambling": False}, {"algorithm": "max-log", "extrinsic_scale": 0.7}],
    "nr-ldpc": [
        {"base_graph": 1, "scrambling": True},
        {"algorithm": "min-sum", "schedule": "flooding", "extrinsic_scale": 0.8},
        {"algorithm": "offset-min-sum", "llr_bits": 6, "min_sum_offset": 0.25},
    ],
}
RETRANSMISSIONS = [
    {},
    {"earlier_snr": (-1 / 3, 2)},
    {"known_bits": "parity"},
    {"retransmission_modulation": "qpsk", "rv_sequence": (0, 2)},
    {"retransmission_symbols": 48, "rv_sequence": (0, 2)},
    {"retransmission_prbs": 2, "rv_sequence": (0, 2)},
]
QUICKLY = "--snr 4 --levels 1 --errors 1000 --workers 1 --max-packets"


@st.composite
def link_options(draw):
    def one_of(choices):
        return draw(st.sampled_from(choices))

    if draw(st.booleans()):
        options = {"prbs": 1} | one_of(SLOT_SIZES) | one_of(GRIDS) | one_of(SLOT_CHANNELS + FLAT_CHANNELS)
    else:
        options = one_of(PLAIN_SIZES) | one_of(FLAT_CHANNELS)
    is_turbo = "lte" in options.get("code", options.get("mcs_table", ""))
    options |= one_of(ANY_DECODER + DECODERS["lte-turbo" if is_turbo else "nr-ldpc"]) | one_of(RETRANSMISSIONS)
    try:
        CodedLink(**options)
    except harqsim.InputError:
        assume(False)
    return options


def as_words(options):
    words = []
    for name, value in options.items():
        if isinstance(value, bool):
            words.append(flag(name if value else f"no_{name}"))
        else:
            words += [flag(name), ",".join(map(repr, value)) if isinstance(value, tuple) else value]
    return words


def test_the_choices_name_every_link_option():
    """A table holds no user's function or realisations. tests/link/slot resumes those."""
    lists = SLOT_SIZES, PLAIN_SIZES, GRIDS, SLOT_CHANNELS, ANY_DECODER, *DECODERS.values(), RETRANSMISSIONS
    named = {name for choice in itertools.chain(*lists) for name in choice}
    assert set(link_option_names()) - named == {"prbs", "receiver", "channel_normalisation", "packed_matrix"}


def test_any_link_is_stored_loaded_resumed_and_measured_again(run, full):
    shutil.copy(ROOT / "configs/own-code.txt", ".")  # the command names a matrix's file without its folder

    @settings(max_examples=50 if full else 12, phases=[Phase.explicit, Phase.generate])
    @given(link_options())
    @example({"mcs_table": "nr-1", "mcs": 5, "message_bits": 256})
    @example({"mcs": 5, "prbs": 4, "precoder": "svd", "prb_bundle": 4, "evm": 6, "dmrs_cdm_groups": 2} | CDL)
    @example(PLAIN_SIZES[-1])
    def check(options):
        run(f"measure {QUICKLY} 8 -o link.h5 --force", *as_words(options))
        assert harqsim.link_of("link.h5").settings() == CodedLink(**options).settings()

        run(f"measure {QUICKLY} 16 -o link.h5", *as_words(options))
        run(f"measure {QUICKLY} 24 -o link.h5")  # the table alone says what the link is
        resumed = harqsim.load("link.h5")
        assert [each.packets for each in resumed.runs] == [24]

        (line,) = [line for line in run("show link.h5").stdout.splitlines() if line.startswith("command:")]
        run(*shlex.split(line)[2:], "--force", *f"{QUICKLY} 24".split())
        again = harqsim.load("again.h5")
        assert again == resumed
        assert again.details == resumed.details

    check()


def test_the_system_level_config_resumes(run):
    for packets in 2, 4:
        run(f"measure {QUICKLY} {packets} -o nr-1 --mcs 0,28", ROOT / "configs/system-level.toml")
    tables = [harqsim.load(path) for path in Path("nr-1").glob("*.h5")]
    assert len(tables) == 5 * 2
    assert {each.packets for table in tables for each in table.runs} == {4}

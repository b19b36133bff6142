import math
import sys

import numba
import numpy as np
import pytest
from commpy.modulation import Modem, QAMModem
from support import SMALL, python

import harqsim
from harqsim.execution.seeds import generator
from harqsim.link.stored import link_from_settings


def per(link, snr_db, rho=0.0, packets=640):
    chunks = [generator(0, snr_db, i) for i in range(-(-packets // link.chunk_packets))]
    return link.failures(rho, snr_db, chunks).mean()


@pytest.mark.parametrize(
    ("rate", "offset", "level", "authors", "independent"),
    [
        (3.75, 6.25, 0, 14.18, 13.58),
        (3.75, 6.25, 8, 10.88, 10.69),
        (3.75, 0, 12, 10.90, 10.71),
        (2.25, 0, 15, -3.08, -4.09),
    ],
)
@pytest.mark.slow
def test_waterfalls_lie_where_others_found_them(rate, offset, level, authors, independent):
    """The first SNR is from the counts of Jabi et al.; the second from an independent chain."""
    old = harqsim.TurboLink(rate, offset=offset, iterations=4, labelling="per-axis")
    for link, middle, margin in (old, authors, 0.35), (harqsim.TurboLink(rate, offset=offset), independent, 0.1):
        rho = level * rate / 16
        assert per(link, middle - margin, rho, 2000) > 0.5 > per(link, middle + margin, rho, 2000)


@pytest.mark.parametrize(("ebn0", "expected"), [(0.3, 0.371), (0.6, 0.0651), (0.9, 0.00421)])
@pytest.mark.slow
def test_frame_error_rates_of_aff3cts_exact_decoder(ebn0, expected):
    link = harqsim.TurboLink(message_bits=1024, coded_bits=3084, modulation="bpsk", iterations=6, early_stop=False)
    table = harqsim.measure(link, levels=1, snr=ebn0, snr_unit="ebn0", errors=300)
    (point,) = table.runs
    assert point.snr_db == pytest.approx(ebn0 + 10 * math.log10(1024 / 3084), abs=1e-6)
    sigma = math.sqrt((1 - expected) * (1 / point.errors + 1 / 1000))  # theirs is from 1000 errors
    assert abs(math.log(point.errors / point.packets / expected)) < 3 * sigma


@pytest.mark.parametrize(("earlier", "middle"), [(0, 12.2), (4, 7.13), (8, 2.7)])
def test_second_round_after_a_first(earlier, middle):
    link = harqsim.TurboLink(earlier_snr=[earlier])
    assert per(link, middle - 0.2) > 0.5 > per(link, middle + 0.2)


@pytest.mark.parametrize("algorithm", ["map", "log-map", "max-log"])
@pytest.mark.parametrize(("snr_db", "expected"), [(60, 0), (300, 0), (-100, 1), (-300, 1)])
def test_extreme_snrs(algorithm, snr_db, expected):
    link = harqsim.TurboLink(message_bits=240, symbols=64, algorithm=algorithm)
    link.chunk_packets = 16
    assert per(link, snr_db, packets=16) == per(link, snr_db, 1.875, packets=16) == expected


def test_a_joint_error_is_also_a_plain_one():
    link = harqsim.TurboLink(**SMALL)
    plain, joint = (link.failures(rho, 4, [generator(0, i) for i in range(3)]) for rho in (0, 4 / 64))
    assert not (joint & ~plain).any() and 0 < joint.sum() < plain.sum()


@pytest.mark.parametrize("modulation", ["64qam", "8psk"])
@pytest.mark.parametrize("size", [100, 6200])
@pytest.mark.slow
def test_transport_blocks_fail_as_often_as_through_the_building_blocks(modulation, size):
    m, g, packets = {"64qam": 6, "8psk": 3}[modulation], (size + 24) // 3 * 6, 300
    link = harqsim.TurboLink(transport_block_bits=size, coded_bits=g, modulation=modulation, early_stop=False)
    table = harqsim.measure(link, levels=1, min_per=0.3, errors=20).to_frame()
    snr_db = table.snr_db[(table.per - 0.5).abs().idxmin()]
    payload = np.random.default_rng(0).integers(0, 2, (packets, size))
    y = harqsim.awgn(harqsim.modulate(harqsim.encode_transport_block(payload, g, m), modulation), snr_db, rng=1)
    decoded = harqsim.TransportBlockDecoder(size, m).decode(harqsim.demodulate(y, snr_db, modulation), new_data=True)
    measured = per(link, snr_db, packets=packets)
    assert 0.1 < measured < 0.9
    assert abs(measured - (~decoded.crc_ok).mean()) < 4 * math.sqrt(2 * measured * (1 - measured) / packets)


def test_more_message_bits_than_coded_bits_need_a_later_round():
    sizes = {"message_bits": 104, "coded_bits": 80}
    assert per(harqsim.TurboLink(**sizes), 40) == 1
    assert per(harqsim.TurboLink(**sizes, earlier_snr=[40]), 40) == 0
    assert per(harqsim.TurboLink(**sizes, earlier_snr=[40], rv_sequence=[0]), 40) == 1


@pytest.mark.parametrize(
    "options",
    [
        SMALL | {"modulation": QAMModem(16)},
        SMALL | {"modulation": Modem([2, -1j], reorder_as_gray=False), "symbols": 200},
        {"transport_block_bits": 50, "symbols": 40, "rv_sequence": [0, 2], "earlier_snr": [-1.5], "soft_buffer": 200},
        SMALL | {"algorithm": "max-log", "extrinsic_scale": 0.75, "early_stop": False, "offset": 0},
    ],
)
def test_a_table_records_enough_to_rebuild_its_link(options, tmp_path):
    table = harqsim.measure(harqsim.TurboLink(**options), tmp_path / "t.h5", levels=1, snr=[-10, 3, 25], max_packets=99)
    again = link_from_settings(harqsim.load(tmp_path / "t.h5").link)
    assert harqsim.measure(again, levels=1, snr=[-10, 3, 25], max_packets=99) == table
    assert table.runs[0].errors > 90 and table.runs[-1].errors == 0


def test_no_kernel_is_compiled_for_two_sets_of_types():
    """Two variants would share a cache index, for which processes could race."""
    for dtype, order in (np.float32, "C"), (np.float64, "F"), (np.int8, "C"):
        llr = np.ones((3, 3, 44), dtype, order)
        llr.flags.writeable = False
        for algorithm in "map", "log-map", "max-log":
            harqsim.turbo_encode(harqsim.turbo_decode(llr, algorithm=algorithm))
        harqsim.encode_transport_block(np.ones((40, 7000), dtype, order), 8000, 2)
        harqsim.demodulate(llr, 3)
    harqsim.measure(harqsim.TurboLink(transport_block_bits=7000, symbols=4000), levels=2, snr=5, max_packets=1)
    modules = [module for name, module in sys.modules.items() if name.startswith("harqsim.")]
    jitted = {f for module in modules for f in vars(module).values() if isinstance(f, numba.core.dispatcher.Dispatcher)}
    kernels = [f for f in jitted if f.targetoptions.get("nogil")]
    assert len(kernels) > 10 and [f for f in kernels if len(f.signatures) > 1] == []


@pytest.mark.statistical
@pytest.mark.parametrize(
    ("link", "rate", "known_bits", "middles"),
    [
        (harqsim.LdpcLink, 3.75, "first", [13.59, 11.51, 10.93, 9.52]),
        (harqsim.LdpcLink, 3.75, "parity", [13.59, 9.29, 6.49, 4.21]),
        (harqsim.TurboLink, 3.75, "parity", [13.58, 9.40, 6.32, 3.22]),
        (harqsim.TurboLink, 2.25, "parity", [7.03, 4.97, 2.82, 0.30]),
    ],
)
def test_backtrack_waterfalls_lie_where_an_independent_chain_found_them(link, rate, known_bits, middles):
    made = link(rate, known_bits=known_bits)
    for level, middle in enumerate(middles):
        assert per(made, middle - 0.15, level * rate / 4, 256) > 0.5 > per(made, middle + 0.15, level * rate / 4, 256)


@pytest.mark.parametrize(("earlier", "middle"), [(4, 7.43), (8, 2.64)])
def test_ldpcs_second_round_after_a_first(earlier, middle):
    link = harqsim.LdpcLink(earlier_snr=[earlier])
    assert per(link, middle - 0.2, packets=256) > 0.5 > per(link, middle + 0.2, packets=256)


@pytest.mark.slow
@pytest.mark.parametrize(("link", "other"), [("LdpcLink", "lte"), ("TurboLink", "nr")])
def test_one_code_does_not_load_the_other(link, other):
    code = (
        f"import sys, harqsim; harqsim.measure(harqsim.{link}(), levels=2, snr=5, max_packets=1); print(*sys.modules)"
    )
    assert f"harqsim.codes.{other}" not in python(code).split()

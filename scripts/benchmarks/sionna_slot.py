"""Sends slots through Sionna 2's PUSCH chain on one thread. It runs in a Python of its own, without harqsim.

Its argument is JSON: a link's options, snr, slots, and whether the receiver is to be exact. With receive set to false,
it only generates the slots. It prints the seconds of CPU time and the block errors.
"""

import json
import sys
import time

import torch

torch.set_num_threads(1)

from sionna.phy import channel, mimo, nr, ofdm  # noqa: E402

CARRIER_HZ, LIGHT, BATCH = 3.5e9, 299_792_458, 20
given = json.loads(sys.argv[1])
layers, antennas = given["mimo_layers"], given["rx_antennas"]

config = nr.PUSCHConfig()
config.carrier.n_size_grid, config.carrier.subcarrier_spacing = given["prbs"], given["scs"]
config.num_antenna_ports = config.num_layers = layers
config.dmrs.additional_position, config.dmrs.num_cdm_groups_without_data = 1, 2
config.dmrs.dmrs_port_set = list(range(layers))
config.tb.mcs_index = given["mcs"]
send = nr.PUSCHTransmitter(config)

options = {"channel_estimator": "perfect" if given["estimation"] == "perfect" else None}
if given["exact"]:
    streams = mimo.StreamManagement(torch.ones(1, 1, dtype=bool).numpy(), layers)
    bits = config.tb.num_bits_per_symbol
    options["mimo_detector"] = ofdm.LinearDetector("lmmse", "bit", "app", send.resource_grid, streams, "qam", bits)
    options["tb_decoder"] = nr.TBDecoder(send._tb_encoder, num_bp_iter=40)
receive = nr.PUSCHReceiver(send, **options)

speed = given["doppler"] * LIGHT / CARRIER_HZ
ends = {"num_rx_ant": antennas, "num_tx_ant": layers}
taps = channel.tr38901.TDL(given["model"], given["spread"] * 1e-9, CARRIER_HZ, min_speed=speed, max_speed=speed, **ends)
fade = channel.OFDMChannel(taps, send.resource_grid, return_channel=True)
noise = layers * 10 ** (-given["snr"] / 10)  # each of its layers has the power 1


def block_errors():
    sent, payload = send(BATCH)
    heard, truth = fade(sent, noise)
    if not given.get("receive", True):
        return 0
    decoded = receive(heard, noise, truth) if given["estimation"] == "perfect" else receive(heard, noise)
    return int((decoded != payload).any(dim=-1).sum())


with torch.no_grad():
    block_errors()
    began = time.process_time()
    errors = sum(block_errors() for _ in range(given["slots"] // BATCH))
    print(time.process_time() - began, errors)

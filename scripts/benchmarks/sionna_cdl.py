"""Draws Sionna 2's CDL channel, or sends precoded slots through it, on one thread. It runs in a Python of its own.

Its argument is JSON: a link's options. With `output`, it stores path gains and delays in that .npz file. Otherwise it
sends `slots` at `snr` through the nearest thing that Sionna has to a PDSCH: a transport block on a grid of 11 data
symbols, precoded with each bundle's singular vectors, to a receiver that knows the channel. It then prints the seconds
of CPU time and the block errors.
"""

import json
import math
import sys
import time

import numpy as np
import torch

torch.set_num_threads(1)

from sionna.phy import channel, config, mapping, mimo, nr  # noqa: E402

CARRIER_HZ, LIGHT, SYMBOL_RATE, DATA_SYMBOLS = 3.5e9, 299_792_458, 14e3, [3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13]
given, config.seed = json.loads(sys.argv[1]), 1
batch = given["batch"]
torch.manual_seed(1)


def panel(shape, pattern, slants):
    rows, columns, polarisations = map(int, shape.split("x"))
    kind = ("dual", slants) if polarisations == 2 else ("single", "V")
    return channel.tr38901.PanelArray(rows, columns, *kind, pattern, CARRIER_HZ)


ENDS = panel(given["rx_array"], "omni", "VH"), panel(given["tx_array"], "38.901", "cross")


def paths(symbols, rate=SYMBOL_RATE):
    """Return gains (batch, antennas, transmit antennas, paths, times) and delays, for any horizontal travel."""
    bearings = math.tau * torch.rand(batch)
    velocity = torch.stack([bearings.cos(), bearings.sin(), 0 * bearings], 1) * given["doppler"] * LIGHT / CARRIER_HZ
    model = channel.tr38901.CDL(
        given["channel"][-1], given["delay_spread"] * 1e-9, CARRIER_HZ, *ENDS, "downlink", ut_velocity=velocity
    )
    gains, delays = model(batch, symbols, rate)
    return gains[:, 0, :, 0], delays[0, 0, 0]


if "output" in given:
    drawn = [paths(given["times"], given["rate"]) for _ in range(given["slots"] // batch)]
    np.savez(given["output"], gains=torch.cat([gains for gains, _ in drawn]).numpy(), delays=drawn[0][1].numpy())
    sys.exit()

layers, subcarriers, bits = given["mimo_layers"], 12 * given["prbs"], given["bits_per_symbol"]
encode = nr.TBEncoder(
    given["payload"], len(DATA_SYMBOLS) * subcarriers * layers * bits, given["code_rate"], bits, layers
)
decode = nr.TBDecoder(encode, num_bp_iter=40 if given["exact"] else 20)
source, mapper = mapping.BinarySource(), mapping.Mapper("qam", bits)
demapper = mapping.Demapper("app" if given["exact"] else "maxlog", "qam", bits)
frequencies = channel.subcarrier_frequencies(subcarriers, 15e3)
# Sionna keeps the elements' gain, so its channel is scaled to a mean power of 1, as harqsim's is.
power = np.mean([float(paths(1)[0].abs().square().sum(-1).sum(-1).mean()) for _ in range(given["scaling"] // batch)])
noise = torch.tensor(10 ** (-given["snr"] / 10))


def block_errors():
    gains, delays = paths(14)
    response = channel.cir_to_ofdm_channel(frequencies, gains[:, None, :, None], delays.expand(batch, 1, 1, -1))
    h = response[:, 0, :, 0].permute(0, 3, 4, 1, 2) / math.sqrt(power)  # (batch, symbols, subcarriers, rx, tx)
    by_bundle = h[:, 7].reshape(batch, subcarriers // 24, -1, h.shape[-1])
    precoders = torch.linalg.svd(by_bundle, full_matrices=False).Vh[:, :, :layers].mH / math.sqrt(layers)
    h = h[:, DATA_SYMBOLS] @ precoders.repeat_interleave(24, 1)[:, None]
    payload = source([batch, given["payload"]])
    sent = mapper(encode(payload)).reshape(batch, len(DATA_SYMBOLS), subcarriers, layers, 1)
    heard = channel.AWGN()((h @ sent)[..., 0], noise)
    symbols, variances = mimo.lmmse_equalizer(heard, h, noise * torch.eye(h.shape[-2], dtype=h.dtype))
    decoded, _ = decode(demapper(symbols.reshape(batch, -1), variances.reshape(batch, -1)))
    return int((decoded != payload).any(dim=-1).sum())


with torch.no_grad():
    block_errors()
    began = time.process_time()
    errors = sum(block_errors() for _ in range(given["slots"] // batch))
    print(time.process_time() - began, errors)

"""The dB that the 8-bit LDPC decoder loses, and the search for an error floor."""

import numpy as np

import harqsim
from benchmarks.timing import row

ADJUSTED = {"algorithm": "adjusted-min-sum"}


def losses(args):
    """The dB that the 8-bit decoder needs beyond the exact one at a BLER of 1e-2, on the same packets."""
    for modulation, channel in ("qpsk", "awgn"), ("256qam", "awgn"), ("qpsk", "TDLC300-100"), ("256qam", "TDLC300-100"):
        for bits in 40, 1000, 8448:
            cells = []
            for rate in 0.2, 0.5, 0.92:
                symbols = round(bits / rate / (2 if modulation == "qpsk" else 8))
                options = {"message_bits": bits, "symbols": symbols, "modulation": modulation}
                if channel != "awgn":
                    options |= {"prbs": -(-symbols // 144), "channel": channel, "rx_antennas": 2}
                cells.append(f"{rate}: {_loss_db(options):.2f}")
            row(f"{modulation}, {channel}, {bits} bits", *cells)


def _loss_db(options):
    """Measure the 8-bit decoder's loss: both decoders get the same packets at two SNRs round the target BLER."""
    fast = harqsim.measure(harqsim.LdpcLink(**options, **ADJUSTED), levels=1, errors=30, min_per=0.008)
    middle = harqsim.required_snr(fast, 0.01).snr_db[0]
    if np.isnan(middle):
        return np.nan
    step = max((middle - harqsim.required_snr(fast, 0.03).snr_db[0]) / 2, 0.03)
    plan = {"levels": 1, "errors": 10**9, "max_packets": 4000 if options["message_bits"] > 1000 else 12_000}

    def log_bler(snr_db, **decoder):
        return np.log(harqsim.measure(harqsim.LdpcLink(**options, **decoder), snr=snr_db, **plan).to_frame().per + 1e-4)

    ours = log_bler([middle - 2 * step, middle], **ADJUSTED)
    exact = log_bler([middle - 2 * step])
    return (ours[0] - exact[0]) / (ours[0] - ours[1]) * 2 * step


def floors(args):
    """The 8-bit decoder's curves down to a BLER of 1e-5, which would show an error floor."""
    for bits, rate in (256, 1 / 2), (8448, 0.85):
        options = {"message_bits": bits, "code_rate": rate, "modulation": "qpsk"}
        print(options)
        print(harqsim.bler(**options, **ADJUSTED, errors=10, min_per=1e-5).tail(7).to_string(index=False))

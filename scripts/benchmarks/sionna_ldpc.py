"""Times Sionna's LDPC decoder on one thread. It runs in a Python of its own, which need not have harqsim."""

import sys
import time

import numpy as np
import tensorflow as tf

tf.config.threading.set_inter_op_parallelism_threads(1)
tf.config.threading.set_intra_op_parallelism_threads(1)

from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder  # noqa: E402

bits, coded_bits, iterations, frames, seed = map(int, sys.argv[1:4] + sys.argv[5:])
mean, rng = 4 * 10 ** (float(sys.argv[4]) / 10), np.random.default_rng(seed)
encoder = LDPC5GEncoder(bits, coded_bits)
# No parity is punctured at rate 1/3, and Sionna 1.2 then prunes the whole matrix.
decode = tf.function(LDPC5GDecoder(encoder, num_iter=iterations, prune_pcm=False), jit_compile=True)
messages = rng.integers(0, 2, (frames, bits)).astype(np.float32)
logits = rng.normal(mean * (2 * encoder(messages).numpy() - 1), np.sqrt(2 * mean)).astype(np.float32)
decode(logits)  # compiles
began = time.perf_counter()
decoded = decode(logits).numpy()
print(time.perf_counter() - began, (decoded != messages).any(axis=1).sum())

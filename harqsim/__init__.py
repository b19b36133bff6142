"""Link-level simulation and optimization of HARQ. docs/python.md is the guide to these names."""

import importlib
from typing import TYPE_CHECKING, Any

from harqsim.version import __version__ as __version__

if TYPE_CHECKING:
    from harqsim.errors import HarqsimWarning, InputError, RunError
    from harqsim.harq.answers import capacity, envelope, gains, make_policy, optimize
    from harqsim.harq.curves import Synthetic
    from harqsim.harq.policy import Policy
    from harqsim.harq.policy_file import load_policy, save_policy
    from harqsim.paper.reproduce import reproduce
    from harqsim.phy.channel import awgn
    from harqsim.phy.decoder import turbo_decode
    from harqsim.phy.encoder import turbo_encode
    from harqsim.phy.link import TurboLink
    from harqsim.phy.modem import demodulate, modulate
    from harqsim.phy.rate_matching import rate_match, rate_recover
    from harqsim.phy.transport import TransportBlockDecoder, encode_transport_block
    from harqsim.plots.per import plot_table
    from harqsim.plots.policy import plot_policy
    from harqsim.plots.throughput import plot_throughput
    from harqsim.protocol.simulate import simulate, trace
    from harqsim.sweep.cluster import Cluster
    from harqsim.sweep.link import CustomLink
    from harqsim.sweep.measure import measure, measure_batch
    from harqsim.tables.merge import merge
    from harqsim.tables.store import from_frame, load, save
    from harqsim.tables.table import Table

# Each name is imported on first use, so that `harqsim --help` and the optimizer never wait for numba.
_MODULES = {
    "errors": ["HarqsimWarning", "InputError", "RunError"],
    "harq.answers": ["capacity", "envelope", "gains", "make_policy", "optimize"],
    "harq.curves": ["Synthetic"],
    "harq.policy": ["Policy"],
    "harq.policy_file": ["load_policy", "save_policy"],
    "paper.reproduce": ["reproduce"],
    "phy.channel": ["awgn"],
    "phy.decoder": ["turbo_decode"],
    "phy.encoder": ["turbo_encode"],
    "phy.link": ["TurboLink"],
    "phy.modem": ["demodulate", "modulate"],
    "phy.rate_matching": ["rate_match", "rate_recover"],
    "phy.transport": ["TransportBlockDecoder", "encode_transport_block"],
    "plots.per": ["plot_table"],
    "plots.policy": ["plot_policy"],
    "plots.throughput": ["plot_throughput"],
    "protocol.simulate": ["simulate", "trace"],
    "sweep.cluster": ["Cluster"],
    "sweep.link": ["CustomLink"],
    "sweep.measure": ["measure", "measure_batch"],
    "tables.merge": ["merge"],
    "tables.store": ["from_frame", "load", "save"],
    "tables.table": ["Table"],
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names}

__all__ = [
    "Cluster",
    "CustomLink",
    "HarqsimWarning",
    "InputError",
    "Policy",
    "RunError",
    "Synthetic",
    "Table",
    "TransportBlockDecoder",
    "TurboLink",
    "awgn",
    "capacity",
    "demodulate",
    "encode_transport_block",
    "envelope",
    "from_frame",
    "gains",
    "load",
    "load_policy",
    "make_policy",
    "measure",
    "measure_batch",
    "merge",
    "modulate",
    "optimize",
    "plot_policy",
    "plot_table",
    "plot_throughput",
    "rate_match",
    "rate_recover",
    "reproduce",
    "save",
    "save_policy",
    "simulate",
    "trace",
    "turbo_decode",
    "turbo_encode",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'harqsim' has no attribute {name!r}")
    globals()[name] = value = getattr(importlib.import_module(f"harqsim.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]

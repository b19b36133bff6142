"""How a printed table writes the value of each column."""

from typing import Any

# A column takes the format of its whole name, or else that of its first word.
_SPECS = {
    "throughput": ".4f",
    "predicted": ".4f",
    "capacity": ".4f",
    "expected": ".3f",
    "gain": ".2f",
    "switch": ".2f",
    "per": ".3e",
    "ber": ".3e",
    "cb": ".3e",
    "mean_delay": ".3f",
    "mean_iterations": ".2f",
    "edge_updates_per_bit": ".1f",
    "predicted_residual_loss": ".3g",
    "loss": ".3g",
    "first": ".3g",
    "bler": ".3e",
    "bound": ".3e",
    "bound_db": ".2f",
    "gap": ".2f",
    "beta": ".3g",
    "eesm": ".2f",
    "miesm": ".2f",
    "throughput_percent": ".1f",
    "throughput_mbps": ".3f",
    "mean_mcs": ".1f",
    "mean_rank": ".2f",
    "residual": ".3g",
    "grants_per_slot": ".2f",
    "mean_latency_ms": ".2f",
    "latency_p99_ms": ".2f",
    "target_bler": ".3g",
    "processes": ".0f",
}


def cell(column: str, value: Any) -> str:
    """Format a value of this column for a printed table. None gives an empty string."""
    if isinstance(value, float):
        in_db = column.endswith("_db") and ("snr" in column or "ebn0" in column)
        spec = _SPECS.get(column) or _SPECS.get(column.split("_")[0], ".6g")
        return format(round(value, 3) if in_db else value, spec)
    return "" if value is None else str(value)

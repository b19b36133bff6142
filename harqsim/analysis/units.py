"""Converting the throughputs in a simulation's data frame from bits per symbol to other units, such as Mbit/s."""

import pandas as pd


def throughput_scale(frame: pd.DataFrame, column: str) -> "pd.Series[float]":
    """Return the factor of each row that turns bits per symbol into the unit of `column`, such as throughput_mbps.

    A row that delivered nothing takes the factor of its curve's other rows. It is NaN if none delivered anything.
    """
    scale = frame[column] / frame["throughput"].where(frame["throughput"] > 0)
    curves = [frame[key].to_numpy() for key in ("scheme", "rounds", "table") if key in frame]
    return scale.fillna(scale.groupby(curves).transform("first"))

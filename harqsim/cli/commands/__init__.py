"""The list of commands. Only the one that is asked for is imported, which keeps start-up short."""

import importlib
import keyword
from collections import UserDict

import click

SUMMARIES = {
    "bler": "Print a BLER curve, or several.",
    "simulate": "Simulate HARQ slot by slot: throughput, loss and delay.",
    "measure": "Measure error rates into a table that can be resumed.",
    "show": "Print or draw the curves of tables.",
    "optimize": "Predict HARQ throughputs from tables, at the best rates.",
    "slots": "Write received slots, as training data or test vectors.",
    "calibrate": "Fit EESM's beta, and check EESM and MIESM on real decodings.",
    "export": "Write tables for spreadsheets, MATLAB, Sionna or 5G-LENA.",
    "import": "Make tables from your own files.",
    "merge": "Add tables of one link.",
    "examples": "Write the manual's configs, tables and notebook.",
    "reproduce": "Redraw the figures of Jabi et al., and check their claims.",
}


class Commands(UserDict[str, click.Command]):
    def __init__(self) -> None:
        super().__init__({name: click.Command(name) for name in SUMMARIES})  # only the keys are read

    def __getitem__(self, name: str) -> click.Command:
        if name not in SUMMARIES:
            return super().__getitem__(name)
        module = f"{name}_" if keyword.iskeyword(name) else name
        command: click.Command = importlib.import_module(f"{__name__}.{module}").command
        return command

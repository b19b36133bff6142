"""`harqsim.bler` takes the options' second names, and other functions take its frame."""

import inspect
import io
import warnings

import numpy as np
import pandas as pd
import pytest
from support import csv, legend

import harqsim
from harqsim.cli import cli
from harqsim.plots.style import blank_axes

LINKS = {"mcs": [4, 10], "prbs": 1, "errors": 20, "workers": 1}
REDRAWN = "draws its channel anew"


@pytest.fixture(scope="module")
def measured(tmp_path_factory):
    """The frame of two MCSs and two transmissions, and the tables that it was made from."""
    folder = tmp_path_factory.mktemp("bler")
    return harqsim.bler(**LINKS, min_bler=0.05, rounds=2, output=folder), harqsim.load_all(folder)


@pytest.mark.parametrize(
    ("command", "function"), [("bler", "bler"), ("measure", "measure"), ("measure", "measure_batch")]
)
def test_every_name_of_an_option_is_an_argument(command, function):
    flags = [[flag for flag in param.opts if flag.startswith("--")] for param in cli.commands[command].params]
    names = {flag[2:].replace("-", "_") for own in flags if len(own) > 1 for flag in own}
    assert {"min_bler", "max_blocks"} <= names <= inspect.signature(getattr(harqsim, function)).parameters.keys()


def test_a_second_name_does_what_the_first_does():
    frame = harqsim.bler(**LINKS, min_bler=0.2, max_blocks=37)
    assert frame.blocks.max() == 37
    assert frame.equals(harqsim.bler(**LINKS, min_per=0.2, max_packets=37))
    assert not frame.equals(harqsim.bler(**LINKS, min_per=0.02, max_packets=37))
    with pytest.raises(harqsim.InputError, match="min_per and min_bler are two names"):
        harqsim.bler(**LINKS, min_per=0.1, min_bler=0.2)


def test_at_bler_gives_what_the_command_prints(run):
    needed = harqsim.bler(mcs=4, prbs=1, errors=10, at_bler=0.004, bound=True, workers=1)
    printed = csv(run("bler --mcs 4 --prbs 1 --errors 10 --at-bler 0.004 --bound --workers 1 --format csv"))
    assert list(needed) == list(printed)
    assert needed.snr_db.notna().all()  # the curve went deeper than the default of 0.01
    assert np.allclose(needed[["snr_db", "gap_db"]], printed[["snr_db", "gap_db"]])


def test_required_snr_of_the_frame_is_that_of_its_tables(measured):
    frame, tables = measured
    needed = harqsim.required_snr(frame, 0.2)
    assert needed.table.tolist() == ["mcs=4", "mcs=4", "mcs=10", "mcs=10"]
    assert needed.snr_db.notna().all()
    assert needed.drop(columns="table").equals(harqsim.required_snr(tables, 0.2, rounds=2).drop(columns="table"))


def test_a_frame_may_be_filtered_extended_saved_or_joined(measured):
    frame, _ = measured
    whole = harqsim.required_snr(frame, 0.2).snr_db.tolist()

    def needed(rows):
        return harqsim.required_snr(rows, 0.2).snr_db.tolist()

    assert needed(frame[(frame.mcs == 10) & (frame.transmissions == 2)]) == whole[3:]
    assert needed(frame.assign(goodput=frame.snr_db * (1 - frame.bler))) == whole
    assert needed(pd.read_csv(io.StringIO(frame.to_csv(index=False)))) == pytest.approx(whole)
    shifted = frame.assign(snr_db=frame.snr_db + 1, receiver="b")
    assert needed(pd.concat([frame.assign(receiver="a"), shifted])) == pytest.approx(whole + [x + 1 for x in whole])
    with pytest.raises(harqsim.InputError, match="tells their curves apart"):
        needed(pd.concat([frame, frame]))
    with pytest.raises(harqsim.InputError, match="from_frame"):
        needed(frame.drop(columns="blocks"))


def test_the_plot_of_the_frame_is_that_of_its_tables(measured):
    frame, tables = measured
    look = {"against": "ebn0", "draw": "bler,ber"}
    of_frame = harqsim.plot_table(frame, blank_axes(), **look)
    of_tables = harqsim.plot_table(tables, blank_axes(), rounds=2, **look)
    assert (legend(of_frame), of_frame.get_title()) == (legend(of_tables), of_tables.get_title())
    for ours, theirs in zip(of_frame.lines, of_tables.lines, strict=True):
        assert np.allclose(ours.get_xydata(), theirs.get_xydata())
    with pytest.raises(harqsim.InputError, match="Eb/N0 needs the rate"):
        harqsim.plot_table(pd.read_csv(io.StringIO(frame.to_csv(index=False))), blank_axes(), **look)


@pytest.mark.parametrize(("channel", "rounds", "times"), [("TDLA30-10", 2, 1), ("TDLA30-10", 1, 0), ("awgn", 2, 0)])
def test_several_transmissions_on_a_fading_channel_say_that_it_is_drawn_anew(run, channel, rounds, times):
    link = f"--mcs 4 --prbs 1 --channel {channel} --rounds {rounds} --snr 0 --max-blocks 8 --workers 1"
    for command in f"bler {link} -o t.h5", f"show t.h5 --rounds {rounds}", f"measure {link} -o t.h5":
        assert run(command).stderr.count(REDRAWN) == times
    with warnings.catch_warnings(record=True, action="always") as caught:
        ax = harqsim.plot_table("t.h5", blank_axes(), rounds=rounds)
    assert sum(REDRAWN in str(each.message) for each in caught) == times
    assert ax.get_title().replace("\n", " ").count("an independent channel in each transmission") == times

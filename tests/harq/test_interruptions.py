"""What simulate has found is printed, whatever happens afterwards."""

import pytest
from support import DATA, csv

import harqsim
from harqsim.plots import style

MCS_16 = DATA / "family/nr-1_mcs-16.h5"


def test_the_rows_are_printed_though_the_plot_cannot_be_saved(run, monkeypatch):
    def full_disk(*_):
        raise harqsim.RunError("p.png cannot be written")

    monkeypatch.setattr(style, "write_atomically", full_disk)
    for command in "simulate", "optimize":
        result = run(f"{command} --synthetic --scheme ir --rounds 2 --mean-snr 5,9 --format csv --plot p.png", status=1)
        assert len(csv(result)) == 2 and "cannot be written" in result.stderr


@pytest.mark.parametrize(
    ("source", "options", "note"),
    [
        (MCS_16, {"at_percent": 70}, "a short run on the way"),
        (DATA / "family", {"link_adaptation": True, "target_bler": "best"}, "the best of the search so far"),
    ],
)
def test_an_interrupted_search_leaves_its_rows(source, options, note):
    totals = []

    def interrupt_the_second_step(done, total):
        totals.append(total)
        if done and total > totals[0]:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as stopped:
        harqsim.simulate(source, "ir", 2, 10, drawn=True, workers=1, progress=interrupt_the_second_step, **options)
    rows = stopped.value.finished
    assert len(rows) and rows.note.str.contains(note).all() and rows.throughput.notna().all()

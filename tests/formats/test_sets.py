"""Files that hold several curves, or that could be misread. Each kind has one stored file, and two made here."""

import io
import json
import math
from pathlib import Path

import numpy as np
import openpyxl
import pytest
import scipy.io
import scipy.sparse
from support import FIXTURES, csv

import harqsim

RESULTS = FIXTURES / "results"
A, B, X = [0.9, 0.2, 0.01], [1, 0.8, 0.1], [1, 2, 3]
USUAL = [0.98, 0.6, 0.15, 0.012]
DB = {"snr_unit": "esn0"}


def lines(template, pers=A):
    return "".join(
        template.format(x=x, per=per, errors=round(1000 * per)) + "\n" for x, per in zip(X, pers, strict=True)
    )


def saved(write, *args, **options):
    write(buffer := io.BytesIO(), *args, **options)
    return buffer.getvalue()


def mat(**variables):
    return saved(scipy.io.savemat, variables, do_compression=True)


def book(title, cells, form="General", sheets=("Sheet",)):
    made = openpyxl.Workbook()
    made.remove(made.active)
    for name in sheets:
        page = made.create_sheet(name)
        page.append(["snr_db", title])
        for x, cell in zip(X, cells, strict=True):
            page.append([x, cell])
            page.cell(page.max_row, 2).number_format = form
    return saved(made.save)


def records(**columns):
    return np.array(list(zip(*columns.values(), strict=True)), [(name, object) for name in columns])


def trace(channel, pers=A):
    head = f"# * Channel\n#  ** Type = {channel}\n#  Es/N0 | Eb/N0 || FRA | BE | FE | BER | FER\n"
    return head + lines(" {x} | {x} || 1000 | 1 | {errors} | 1e-5 | {per}", pers)


def thing(name):
    return scipy.io.matlab.MatlabObject(np.array([[(1.0,)]], [("a", object)]), name)


@pytest.fixture
def read(tmp_path):
    def load(content, suffix="csv", **hints):
        path = RESULTS / suffix if content is None else tmp_path / f"t.{suffix}"
        if content is not None:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        return harqsim.load_all(path, **{"rate": 1} | hints)

    return load


def curves(tables):
    return {name if len(tables) > 1 else "": table.to_frame().per.tolist() for name, table in tables.items()}


# fmt: off
CASES = [
    (None, "stacked-runs.txt", {}, {"caption=Trying: strong code": [0.95, 0.4, 0.05, 0.002],
                                    "caption=Trying: weak code": [1, 0.99, 0.85, 0.4, 0.06, 0.003]}),
    ("ldpc\nsnr,bler\n" + lines("{x},{per}") + "\npolar\nsnr,bler\n" + lines("{x},{per}", B), "csv", {},
     {"caption=ldpc": A, "caption=polar": B}),
    ("snr frames errors\n" + lines("{x} 1000 {errors}") + "snr frames errors\n" + lines("{x} 1000 {errors}", B),
     "txt", {}, {"block=1": A, "block=2": B}),
    (None, "group-column.csv", {}, {"mcs=4": [0.98, 0.35, 0.015, 0, 0], "mcs=9": [1, 1, 0.95, 0.25, 0.005]}),
    ("snr,speed,frames,errors\n" + lines("{x},3,1000,{errors}") + lines("{x},120,1000,{errors}", B), "csv", {},
     {"speed=3": A, "speed=120": B}),
    ("decoder,seed,snr,frames,errors\n" + "".join(lines(f"{name},{seed},{{x}},1000,{{errors}}", pers)
     for name, pers in (("bp", A), ("ms", B)) for seed in (1, 2)), "csv", {}, {"decoder=bp": A, "decoder=ms": B}),
    (None, "numbered-curves.csv", {"per_column": "BLER"}, {"": [1, 0.97, 0.7, 0.2, 0.01]}),
    ("snr,0,1\n1,0.9,1\n2,0.2,0.8\n3,0.01,0.1\n", "csv", {"rate": 2}, {"column=0": A, "column=1": B}),
    ("snr,FER 0.5,FER 0.75\n1,0.9,1\n2,0.2,0.8\n3,0.01,0.1\n", "csv", {}, {"column=FER 0.5": A, "column=FER 0.75": B}),
    (None, "percent-format.xlsx", {}, {"": USUAL}),
    (book("BLER", A, "0%"), "xlsx", {}, {"": A}),
    (book("FER [%]", [90, 20, 1], '0.0"%"'), "xlsx", {}, {"": A}),
    (book("PER", A, sheets=["one", "two"]), "xlsx", {}, {"sheet=one": A, "sheet=two": A}),
    (None, "mat-with-object.mat", {}, {"": [0.97, 0.5, 0.06, 0.002]}),
    (mat(cfg=thing("nrCarrierConfig"), snr_db=X, bler=A), "mat", {}, {"": A}),
    (mat(results={"snr_db": X, "bler": A, "channel": thing("nrTDLChannel")}), "mat", {}, {"": A}),
    (None, "mat-with-sparse.mat", {}, {"": USUAL}),
    (mat(H=scipy.sparse.eye(40_000).tocsc(), snr_db=X, fer=A), "mat", {}, {"": A}),
    (mat(waveform=np.zeros(3_000_000), snr_db=X, fer=A), "mat", {}, {"": A}),
    (None, "mat-struct-array.mat", {}, {"": USUAL}),
    (mat(points=records(sinr=X, blocks=[1000] * 3, errors=[900, 200, 10])), "mat", {}, {"": A}),
    (mat(runs=records(name=["a", "b"], snr=[X, X], bler=[A, B])), "mat", {}, {"name=a": A, "name=b": B}),
    (None, "mat-many-links.mat", {}, {"row=1": [0.95, 0.3, 0.01, 0, 0], "row=2": [1, 0.97, 0.4, 0.02, 0],
                                      "row=3": [1, 1, 0.98, 0.35, 0.01]}),
    (mat(snr=X, bler=np.transpose([A, B]), mcs=[4, 9]), "mat", {}, {"mcs=4": A, "mcs=9": B}),
    (mat(snr=records(a=[X, X[:2]])["a"], per=records(a=[A, B[:2]])["a"]), "mat", {}, {"cell=1": A, "cell=2": B[:2]}),
    (None, "json-columns.json", {}, {"": [0.93, 0.41, 0.05, 0.002]}),
    (json.dumps({"ldpc": {"snr": X, "bler": A}, "polar": {"snr": X, "bler": B}}), "json", {},
     {"key=ldpc": A, "key=polar": B}),
    (json.dumps({"MCS": {"3": {"SNR_db": X, "CBS": {"24": {"BLER": B}, "100": {"BLER": A}}}}}), "json", {},
     {"CBS=24": B, "CBS=100": A}),
    (None, "digitiser-sets.csv", DB, {"set=first": [0.97, 0.42, 0.031, 0.0008], "set=second": [0.96, 0.5, 0.06]}),
    ("X,Y,X,Y\n1,0.9,1,1\n2,0.2,2,0.8\n3,0.01,3,0.1\n", "csv", DB, {"set=1": A, "set=2": B}),
    ("a;;b;\nSNR;PER;SNR;PER\n1;0,9;1;1\n2;0,2;2;0,8\n;;3;0,1\n", "csv", {}, {"set=a": A[:2], "set=b": B}),
    (None, "digitiser-overshoot.csv", DB, {"": [1, 0.71, 0.118, 0.0043]}),
    ("1\t1.02\n2\t0.8\n3\t0.1\n", "tsv", DB, {"": B}),
    ("snr,per\n1,1.0001\n2,0.8\n3,0.1\n", "csv", {}, {"": B}),
    (None, "failed-count.csv", {}, {"": [1, 0.75, 0.2, 0]}),
    ("sinr,num_blocks,bad_blocks\n" + lines("{x},1000,{errors}"), "csv", {}, {"": A}),
    ("SNR [dB],Failed frames,Total frames\n" + lines("{x},{errors},1000"), "csv", {}, {"": A}),
    (None, "headerless-wide.csv", DB | {"snr_column": 2, "per_column": 3}, {"": [0.98, 0.61, 0.09, 0.003]}),
    (lines("{errors} 1000 {x}"), "txt", DB | {"snr_column": 3, "packets_column": 2, "errors_column": 1}, {"": A}),
    (lines("4,{x},{per}") + lines("9,{x},{per}", B), "csv", DB | {"snr_column": 2, "per_column": 3},
     {"column 1=4": A, "column 1=9": B}),
    (saved(np.savez, snr_db=X, bler=[A, B], notes=np.array([{}], object)), "npz", {}, {"row=1": A, "row=2": B}),
    (saved(np.save, np.transpose([X, A])), "npy", DB, {"": A}),
    (saved(np.save, np.rec.fromarrays([X, A], names="snr,fer")), "npy", {}, {"": A}),
]
# fmt: on


@pytest.mark.parametrize(("content", "suffix", "hints", "expected"), CASES, ids=range(len(CASES)))
def test_curves_stay_apart_and_right(read, content, suffix, hints, expected):
    tables = read(content, suffix, **hints)
    assert curves(tables) == expected and not any(table.to_frame().rho.any() for table in tables.values())


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.encode("utf-16"),
        lambda text: ("Résultats, 2026\r\n\r\n" + text.replace("\n", "\r\n")).encode("cp1252"),
        lambda text: text.replace(",", ";").replace(".", ","),
        lambda text: text.replace(",", "\t"),
        lambda text: "".join(f"\x1b[1;32m{row}\x1b[0m\n" for row in text.splitlines()),
        lambda text: "\n".join([text.split("\n")[0], *sorted(text.split("\n")[1:], key=lambda row: row[4:])]),
    ],
)
def test_spellings_make_no_difference_to_a_set(read, change):
    text = "load,snr,frames,errors\n" + lines("0.5,{x}.5,1000,{errors}") + lines("1.5,{x}.5,1000,{errors}", B)
    assert read(change(text)) == read(text) and curves(read(text)) == {"load=0.5": A, "load=1.5": B}


def test_only_repeats_of_one_curve_are_added(read):
    for title in "seed", "run", "timestamp":
        (table,) = read(
            f"{title},snr,frames,errors\n" + lines("1,{x},1000,{errors}") + lines("2,{x},1000,{errors}")
        ).values()
        assert table.to_frame().packets.tolist() == [2000] * 3
    text = "x,snr,frames,errors\n" + lines("a{x},{x},1000,{errors}") + lines("b{x},{x},1000,{errors}")
    with pytest.raises(harqsim.InputError, match=r'differ in x.*--ignore-columns "x"'):
        read(text)
    assert curves(read(text, ignore_columns="x")) == {"": A}


def test_a_rate_column_may_be_a_code_rate(read):
    for content, suffix in (None, "code-rate-column.csv"), ("snr,mcs,rate,per\n" + lines("{x},4,1/2,{per}"), "csv"):
        with pytest.raises(harqsim.InputError, match=r"may be a code rate\. Pass --rate"):
            read(content, suffix, rate=None)
    (table,) = read(None, "code-rate-column.csv", rate=1.28).values()
    assert [run[3:] for run in table.runs[:3]] == [(4000, 4000), (4000, 3100), (4000, 800)] and table.rate == 1.28
    text = "modulation,rate,snr,per\n" + lines("QPSK,1/2,{x},{per}") + lines("64-QAM,0.75,{x},{per}", B)
    assert [table.rate for table in read(text, rate=None).values()] == [1, 4.5]
    by_mcs = read(None, "group-column.csv", rate=None, mcs_table="nr-1")
    assert [table.rate for table in by_mcs.values()] == [2 * 308 / 1024, 2 * 679 / 1024]


def test_formulas_with_no_value_are_refused(read):
    for content, suffix, cells in [
        (None, "formulas-not-computed.xlsx", "B3, B4"),
        (book("PER", ["=9/10", "=2/10", "=1/100"]), "xlsx", "B2, B3, B4"),
        (book("PER", [0.9, 0.2, "=B3/20"], "0%"), "xlsx", "B4"),
    ]:
        with pytest.raises(harqsim.InputError, match=f"the cells {cells} hold formulas"):
            read(content, suffix)


def test_a_faded_trace_is_treated_like_our_own(read):
    (table,) = read(None, "already-faded.txt", rate=None).values()
    assert [run[3:] for run in table.runs] == [(105, 100), (250, 100), (4000, 100), (90_000, 100)]
    assert harqsim.optimize(table, "one-shot", 1, -0.01).throughput[0] == pytest.approx(0.5 * 0.6)
    assert table.to_frame().ber.tolist() == [4.76e-2, 2e-2, 1.25e-3, 5.56e-5]
    tables = read(trace("AWGN") + trace("RAYLEIGH", B) + trace("RAYLEIGH_USER", B), "txt")
    assert [table.link.get("channel") for table in tables.values()] == [None, "rayleigh", "rayleigh"]
    assert list(curves(tables).values()) == [A, B, B]


def test_counts_of_later_rounds(read):
    (table,) = read("snr;err0;trials0;err1;trials1\n1;900;1000;90;900\n2;200;1000;2;200\n").values()
    assert table.to_frame(rounds=2).per.tolist() == [0.9, 0.2, 0.09, 0.002]


def test_a_set_is_shown_selected_and_imported(run):
    path = RESULTS / "group-column.csv"
    assert set(csv(run("show --rate 1 --format csv", path)).table) == {"mcs=4", "mcs=9"}
    assert set(csv(run("optimize --mcs-table nr-1 --format csv", path)).table) == {"mcs=4", "mcs=9"}
    assert "mcs=4; mcs=9" in run("import --rate 1 -o t.h5", path, status=2).stderr
    for option, is_shared in ("--rate 1", True), ("--mcs-table nr-1", False):
        assert ("others differ" not in run(f"show {option}", path).stderr) == is_shared
    assert "Its values are 4; 9" in run("show --rate 1 --select mcs=5", path, status=2).stderr
    run("import --rate 1 --select mcs=9 -o t.h5", path)
    run("import --rate 1 -o all", path)
    assert harqsim.load("t.h5") == harqsim.load("all", select="mcs=9") == harqsim.load("all/mcs-9.h5")


def test_labels_stay_text_and_inside_the_folder(run):
    labels = ["../../up", "/etc/x", "=1+1", "$\\frac$", "A", "a", ".."]
    Path("t.csv").write_text("name,snr,per\n" + "".join(lines(label + ",{x},{per}") for label in labels))
    run("import t.csv --rate 0.5 -o out")
    assert sorted(path.name for path in Path().iterdir()) == ["out", "t.csv"]
    assert len({path.name.lower() for path in Path("out").iterdir()}) == len(labels)
    assert sorted(table.labels["name"] for table in harqsim.load_all("out").values()) == sorted(labels)
    assert csv(run("show out --format csv --plot p.svg")).table.str.startswith("name=").all()


def test_weighty_remarks_come_first_and_repeats_are_folded(run):
    Path("t.csv").write_text("snr,per,note\n" + "".join(f"{i / 10},1.01,\ntext,,\n" for i in range(40)))
    *said, on_intervals = run("show t.csv --rate 1").stderr.splitlines()
    assert "blank in 40 of 40 rows" in on_intervals
    assert said[1].strip() == "The BLER 1.01 in row 2 is taken as 1. So are 39 more." and len(said) < 8


def test_too_many_curves_are_refused(read):
    text = "mcs,snr,per\n" + "".join(f"{i},1,0.5\n{i},2,0.1\n" for i in range(10_001))
    for content, suffix in (text, "csv"), (saved(np.savez, snr=X, per=np.full((10_001, 3), math.nan)), "npz"):
        with pytest.raises(harqsim.InputError, match="more than 10,000 curves"):
            read(content, suffix)

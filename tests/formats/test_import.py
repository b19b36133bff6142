import io
import math
import re
import zipfile

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io

import harqsim
from harqsim.base.text import parse_number

CLEAN = "snr_db,rho,per\n-1.5,0,1\n0.5,0,0.25\n2,0,0.001\n-1.5,0.5,0.125\n"
POINTS = [[-1.5, 0, 1], [0.5, 0, 0.25], [2, 0, 0.001], [-1.5, 0.5, 0.125]]
MATRIX = np.array([[1, 0.125], [0.25, np.nan], [0.001, np.nan]])


@pytest.fixture
def read(tmp_path):
    def load(content, name="t.csv", **hints):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return harqsim.load(tmp_path / name, **{"rate": 1} | hints)

    return load


def points(table):
    return table.to_frame()[["snr_db", "rho", "per"]].to_numpy().tolist()


def workbook(**sheets):
    book, buffer = openpyxl.Workbook(write_only=True), io.BytesIO()
    for title, rows in sheets.items():
        page = book.create_sheet(title)
        for row in rows:
            page.append(row)
    book.save(buffer)
    return buffer.getvalue()


def mat(version, **variables):
    buffer = io.BytesIO()
    if version == 5:
        scipy.io.savemat(buffer, variables, do_compression=True)
        return buffer.getvalue()
    with h5py.File(buffer, "w", userblock_size=512) as file:
        for name, value in variables.items():
            file[name] = np.atleast_2d(value).T
            file[name].attrs["MATLAB_class"] = np.bytes_("double")
    return b"MATLAB 7.3 MAT-file".ljust(512) + buffer.getvalue()[512:]


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        ("Résultats, 2026\n\n" + CLEAN).encode("cp1252"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", ";").replace(".", ","),
        "sep=;\n" + CLEAN.replace(",", ";"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", "   "),
        "SNR,sweep 3,\n,,\n" + CLEAN.replace("\n", "\n,,\n\n") + "End of data\n",
        CLEAN.upper(),
        "# SNR (dB) rho PER BER\n-1.5 0 1 0.4\n# a remark\n0.5 0 0.25 0.1\n2 0 0.001 0\n-1.5 0.5 0.125 0\n",
        CLEAN.replace("0.001", "1E-03"),
        CLEAN.replace("0.001", "0.1%").replace("-", "\u2212"),
        "PER (%),Es/N0 [dB],ρ\n12.5,-1.5,0.5\n0.1,2,0\n100,-1.5,0\n25,0.5,0\n,3,0\nNaN,4,0\n",
        "SNR,0,0.5\n-1.5,1,0.125\n0.5,0.25,\n2,0.001,nan\n",
        "snr;BLER;BLER rho=0,5\n-1,5;1;0,125\n0,5;0,25;\n2;0,001;\n",
        "EsN0,ρ = 0,ρ = 0.5,ρ = 1\n-1.5,1,0.125,0\n0.5,0.25,,0\n2,0.001,,0\n",
        '[{"snr": -1.5, "rho": 0, "fer": 1}, {"snr": 0.5, "rho": 0, "fer": 0.25}, {"snr": 2, "rho": 0, "fer": 1e-3},'
        '{"snr": -1.5, "rho": 0.5, "fer": 0.125}]',
        workbook(
            About=[["Notes"]],
            Data=[
                ["A title"],
                [],
                [None, "SNR", 0, 0.5],
                [None, -1.5, 1, 0.125],
                [None, "0,5", "25%"],
                [None, 2, 0.001],
            ],
        ),
    ],
    ids=lambda content: "",
)
def test_a_table_as_people_save_it(read, content):
    table = read(content)
    assert points(table) == POINTS and table.levels == 2
    assert table.to_frame()[["packets", "per_low", "per_high"]].isna().all().all()


@pytest.mark.parametrize(
    "content",
    [
        "snr,rho,frames,frame errors\n1,0,1000,900\n2.5,0,16384,3\n1,0.5,2000,20\n3,0,0,0\n",
        'snr,rho,packets,errors,per\n1,0,"1,000",900,0.9\n2.5,0,"16,384",3,1.8e-4\n1,0.5,2e3,20,0.01\nTotal,,19384,923,\n',
        "snr;rho;packets;errors\n1;0;400;400\n2,5;0;16.384;3\n1;0,5;2 000;20\n1;0;600;500\n",
        "snr,packets_0,errors_0,packets_0.5,errors_0.5\n1,1000,900,2000,20\n2.5,16384,3,,\n",
    ],
)
def test_counts(read, content):
    assert [run[3:] for run in read(content).runs] == [(1000, 900), (16384, 3), (2000, 20)]


def test_units_names_and_kinds_of_curve(read):
    assert points(read("Eb/N0,WEP\n1,0.5\n", rate=2)) == [[pytest.approx(1 + 10 * math.log10(2)), 0, 0.5]]
    assert points(read("1.5, 0.5\n2, 0.1\n", snr_unit="esn0")) == [[1.5, 0, 0.5], [2, 0, 0.1]]
    assert points(read("x,y\n10,0.5\n", snr_unit="linear")) == [[10, 0, 0.5]]
    named = read("a,b,c,snr\n1,10,5,9\n", snr_column="A", packets_column="b", errors_column="c", snr_unit="esn0")
    assert points(named) == [[1, 0, 0.5]]
    assert read(CLEAN, backtrack="conditional").conditional
    wide = pd.DataFrame(MATRIX, pd.Index([-1.5, 0.5, 2], name="snr_db"), [0, 0.5])
    assert points(harqsim.from_frame(wide, rate=1)) == POINTS


@pytest.mark.parametrize("version", [5, 7.3])
def test_matlab_layouts(read, version):
    ends = np.hstack([np.vstack([[1, 1], MATRIX, [0, 0]]), np.zeros((5, 1))])
    snr = [0, *10 ** (np.array([-1.5, 0.5, 2]) / 10), 1e100]
    for matrix in ends, ends.T:
        table = read(mat(version, SNRLin=snr, Rate_parity_Set=[0, 0.5, 1], WEP_set=matrix), "t.mat", rate=None)
        assert points(table) == POINTS and table.rate == 1
    columns = dict(zip(["snr_db", "rho", "bler"], np.transpose(POINTS), strict=True))
    assert points(read(mat(version, **columns), "t.mat")) == POINTS
    assert points(read(mat(5, results=columns), "t.mat")) == POINTS
    with pytest.raises(harqsim.InputError, match="do not match"):
        read(mat(version, snr=[1, 2, 3], per=[0.5, 0.1]), "t.mat")


def test_aff3ct_output_is_read_by_its_titles(read):
    text = """# ** Info. bits (K_info) = 100
# ** Frame size (N) = 400
# ** Bits per symbol = 2
#  Es/N0 | Eb/N0 ||  FRA |  BE |  FE |      BER |      FER ||  SIM_THR |    ET/RT
#   (dB) |  (dB) ||      |     |     |          |          ||   (Mb/s) | (hhmmss)
   -3.01 |  0.00 ||  200 | 999 | 100 | 5.00e-02 | 5.00e-01 ||     6.77 | 00h00'00
   -2.01 |  1.00 || 9000 | 300 |  90 | 3.33e-04 | 1.00e-02 ||    34.59 | 00h00'01  x
# End of the simulation.
"""
    table = read(text, "t.txt", rate=None)
    assert table.rate == 0.5 and [(run.snr_db, *run[3:]) for run in table.runs] == [
        (-3.01, 200, 100),
        (-2.01, 9000, 90),
    ]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("snr,per\n1,0.5\n2,1.5\n", "t.csv, row 3: the BLER 1.5"),
        ("title\n\nsnr,packets,errors\n1,5,6\n", "row 4: 6 errors are more than its 5"),
        ("snr,per\n1,0.5\n1.0,0.4\n", "row 3: .* also in row 2"),
        ("snr,rho,per\n1,1.5,0.5\n", "row 2: ρ = 1.5 is outside"),
        ("snr,per\n1,oops\n", "row 2: 'oops'"),
        ("snr,per\n,0.5\n", "no SNR"),
        ("snr,per\n#DIV/0!,0.5\n2,0.1\n", "row 2: '#DIV/0!'"),
        ("snr 0 0.5\n1 1 0.5\n2   0.1\n", "row 3: it has fewer cells"),
        ("snr,per\n1,0,5\n", "more numbers than"),
        ("snr,packets,errors\n1,10.5,2\n", "whole number"),
        ("snr,packets,errors,per\n1,100,90,0.1\n", "is not 90 errors"),
        ("snr;per\n1,500;1\n", "decimal comma or a thousands"),
        ("nan,0.9\n1,0.5\n", "row 1: it has a BLER but no valid SNR"),
        ("snr,ber\n1,0.5\n", "no BLER column"),
        ("snr,per,bler\n1,0.5,0.4\n", "same quantity"),
        ("snr,0.1,0.25\n1,0.5,0.4\n", "--backtrack joint"),
        ("1,0.5\n2,0.1\n", "--snr-unit"),
        ("snr,per\n1,1\n2,0.9\n4,0.5\n8,0.1\n16,0.01\n", "--snr-unit"),
        ("snr,per\n", "no measured point"),
        (b"\x89PNG\0\0\1" + bytes(range(256)), "not a text file"),
        (workbook(A=[["snr", "per"], [1, 1]], B=[["snr", "per"], [1, 0]]), "sheet=A; sheet=B"),
        (workbook(A=[["snr", "per"]])[:-30], "no whole xlsx"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_bad_tables_are_refused_with_the_place_and_the_cause(read, content, message):
    with pytest.raises(harqsim.InputError, match=message):
        read(content)


def test_oversized_files_are_refused_unread(read, tmp_path):
    with (tmp_path / "big.csv").open("wb") as file:
        file.truncate(2**33)
    source, buffer = zipfile.ZipFile(io.BytesIO(workbook(A=[["snr", "per"], [1, 1]]))), io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as target:
        for name in source.namelist():
            target.writestr(
                name, re.sub(b"<sheetViews", b'<dimension ref="A1:XFD1048576"/><sheetViews', source.read(name))
            )
    assert len(read(buffer.getvalue(), "t.xlsx").ratios) == 1  # a declared size costs nothing
    for load in (
        lambda: harqsim.load(tmp_path / "big.csv"),
        lambda: read(mat(5, results={"snr": np.zeros(5_000_000)}), "t.mat"),
    ):
        with pytest.raises(harqsim.InputError, match="limit"):
            load()


@pytest.mark.parametrize(
    ("text", "decimal", "value"),
    [
        ("1,234", ",", 1.234),
        ("1,234", ".", 1234),
        ("1,234", None, None),
        ("0,234", None, 0.234),
        ("1.234,5", ",", 1234.5),
        ("1.2.3", ".", None),
        ("inf", ".", None),
    ],
)
def test_numbers(text, decimal, value):
    assert parse_number(text, decimal) == value

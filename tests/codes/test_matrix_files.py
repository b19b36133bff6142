"""Files of parity-check matrices and base graphs, and the tables that store them."""

import io
import pickle
import random
import warnings
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
from scipy import sparse
from support import csv

import harqsim
from harqsim.base.errors import HarqsimWarning, InputError
from harqsim.codes.nr.given_graph import STANDARD_FILES, given_graph
from harqsim.codes.nr.graphs import unpacked
from harqsim.codes.options import CodeOptions

Z = 11
SHIFTS = np.array([[3, -1, 7, 1, 0, -1], [5, 9, -1, 0, 0, 0], [-1, 2, 10, 1, -1, 0]])
MATRIX = np.block([[np.roll(np.eye(Z, dtype=int), s, axis=1) * (s >= 0) for s in row] for row in SHIFTS])


def grid(rows, separator=" "):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


def alist(matrix, padded=False):
    sides = [[(np.flatnonzero(each) + 1).tolist() for each in side] for side in (matrix.T, matrix)]
    degrees = [list(map(len, side)) for side in sides]
    lists = [each + [0] * padded * (max(map(len, side)) - len(each)) for side in sides for each in side]
    return grid([matrix.shape[::-1], map(max, degrees), *degrees, *lists])


def saved(save, *args, **named):
    file = io.BytesIO()
    save(file, *args, **named)
    return file.getvalue()


def new_mat(file, matrix):
    with h5py.File(file, "w", userblock_size=512) as root:
        if sparse.issparse(matrix):
            root.create_group("H").attrs["MATLAB_sparse"] = matrix.shape[0]
            root["H/data"], root["H/ir"], root["H/jc"] = matrix.data, matrix.indices, matrix.indptr
        else:
            root["H"] = matrix.T


ENTRIES = [(r, c, s) for (r, c), s in np.ndenumerate(SHIFTS) if s >= 0]
SETS = "Row index;Column index;Set index ;;;;;;;\n;;0;1;2;3;4;5;6;7\n" + grid(
    [[r if i == 0 or ENTRIES[i - 1][0] != r else "", c, 1, 1, 1, 1, 1, s, 1, 1] for i, (r, c, s) in enumerate(ENTRIES)],
    ";",
)
QC = f"6 3 {Z}\n\n{grid(SHIFTS)}\n"
FILES = {  # each file's content, and the lifting size that it needs
    "a.alist": (alist(MATRIX), None),
    "padded.txt": ("# a comment\n" + alist(MATRIX, True).replace(" ", ", ").replace("\n", " # more\r\n"), None),
    "columns-alone.alist": ("".join(alist(MATRIX).splitlines(True)[: 4 + 6 * Z]), None),
    "a.qc": (QC, None),
    "qc.txt": (QC, None),
    "shifts.txt": (grid(SHIFTS), Z),
    "shifts.m": ("% mine\n[" + grid(SHIFTS, ", ").replace("\n", ";\n") + "]", Z),
    "dashes.tsv": (grid(SHIFTS, "\t").replace("-1", "\u2013").encode("utf-16"), Z),
    "german.csv": ("sep=;\n" + grid(SHIFTS * 1.0, ";").replace(".", ","), Z),
    "floats.txt": (saved(np.savetxt, SHIFTS), Z),
    "binary.csv": (grid(MATRIX, ","), None),
    "sets.csv": (SETS, Z),
    "entries.csv": ("row,column,shift\n" + grid(ENTRIES, ","), Z),
    "entries.txt": (grid(ENTRIES), Z),
    "a.npy": (saved(np.save, MATRIX.astype(bool)), None),
    "shifts.npy": (saved(np.save, SHIFTS), Z),
    "a.npz": (saved(np.savez_compressed, H=MATRIX, G=np.eye(3)), None),
    "csr.npz": (saved(sparse.save_npz, sparse.csr_array(MATRIX), compressed=False), None),
    "coo.npz": (saved(sparse.save_npz, sparse.coo_array(MATRIX)), None),
    "a.mat": (saved(scipy.io.savemat, {"mine": MATRIX * 1.0, "n": 66, "note": "text"}, do_compression=True), None),
    "sparse.mat": (saved(scipy.io.savemat, {"H": sparse.csc_array(MATRIX * 1.0)}), None),
    "new.mat": (saved(new_mat, MATRIX), None),
    "new-sparse.mat": (saved(new_mat, sparse.csc_array(MATRIX)), None),
}


def read(folder, name, content, lifting=None, option="parity_check"):
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return given_graph(CodeOptions(**{option: folder / name}, lifting=lifting))


def dense(graph):
    ones, result = graph.lifted(graph.lifting).matrix.expanded(), np.zeros(np.multiply(graph.shape, graph.lifting), int)
    result[ones.rows, ones.columns] = 1
    return result


@pytest.mark.parametrize("name", FILES)
def test_every_format_gives_the_same_matrix(tmp_path, name):
    with warnings.catch_warnings(action="error"):
        graph = read(tmp_path, name, *FILES[name])
    assert np.array_equal(dense(graph), MATRIX) and np.array_equal(dense(unpacked(name, graph.packed)), MATRIX)


@pytest.mark.parametrize("padded", [False, True])
def test_an_alist_may_have_empty_columns_and_rows(tmp_path, padded):
    matrix = MATRIX.copy()
    matrix[4], matrix[:, 7] = 0, 0
    assert np.array_equal(dense(read(tmp_path, "a.alist", alist(matrix, padded))), matrix)


def test_a_qc_file_names_its_punctured_columns(tmp_path):
    (tmp_path / "a.qc").write_text(QC + "1 0 1 1 1 1\n")
    sizes = [
        harqsim.LdpcLink(parity_check=tmp_path / "a.qc", modulation="bpsk", punctured_columns=columns).coded_bits
        for columns in (None, "none", [0, 5])
    ]
    assert sizes == [5 * Z, 6 * Z, 4 * Z]


def test_shifts_are_reduced_with_a_warning_for_a_parity_check_alone(tmp_path):
    larger = grid(np.where(SHIFTS < 0, -1, SHIFTS + Z))
    with pytest.warns(HarqsimWarning, match="reduced modulo Z = 11"):
        assert np.array_equal(dense(read(tmp_path, "a.txt", larger, Z)), MATRIX)
    with warnings.catch_warnings(action="error"):
        lifted = read(tmp_path, "a.txt", larger, option="base_graph").lifted(Z)
    assert lifted.matrix.shifts.tolist() == [shift for _, _, shift in ENTRIES]


def with_line(text, number, line):
    lines = text.splitlines()
    lines[number - 1] = line
    return "\n".join(lines)


@pytest.mark.parametrize(
    ("name", "content", "lifting", "message"),
    [
        ("a.alist", with_line(alist(MATRIX), 5, "1 18"), None, "line 5: column 1 lists row 1, but row 1 on line 71"),
        ("a.alist", with_line(alist(MATRIX), 5, "9"), None, "line 5: column 1 lists 1 rows, and its degree is 2"),
        ("a.alist", with_line(alist(MATRIX), 5, "9 34"), None, "line 5: .* each from 1 to 33"),
        ("a.alist", with_line(alist(MATRIX), 5, "9 9"), None, "line 5: column 1 must list different rows"),
        ("a.alist", with_line(alist(MATRIX), 4, "4 4"), None, "line 4: .* each of the 33 rows must have one"),
        ("a.alist", with_line(alist(MATRIX), 6, "9 x"), None, "line 6: 'x' is not a whole number"),
        ("a.alist", alist(MATRIX)[:-20], None, "ends before|must agree"),
        ("a.alist", alist(MATRIX) + "1 2\n", None, "line 104: the lists of all"),
        ("a.alist", alist(MATRIX[:, 33:].T), None, "transposed"),
        ("a.alist", "900000000 5\n3 6\n", None, "limit is 524,288"),
        ("a.alist", "5000 5000\n9 9\n" + ("5000 " * 5000 + "\n") * 2, None, "limit is 2,097,152"),
        ("a.alist", alist(MATRIX), 4, "Drop --lifting"),
        ("a.qc", with_line(QC, 4, "1 2 3"), None, "line 4: this row has 3 numbers, and line 1 states 6"),
        ("a.qc", with_line(QC, 5, ""), None, "3 rows are stated here, and the file has 2"),
        ("a.qc", QC + "1 1\n", None, "line 7: after its 3 rows"),
        ("a.qc", "6 3 2000000000\n", None, "limit is 524,288"),
        ("a.txt", with_line(grid(SHIFTS), 3, "1 2"), Z, "line 3: this row has 2 numbers, and line 1 has 6"),
        ("a.txt", grid(SHIFTS), None, "add --lifting"),
        ("a.txt", grid(SHIFTS - 1), Z, "-2 in row 0, column 1"),
        ("a.txt", "1 " + "9" * 5000, Z, "line 1"),
        ("a.csv", grid(SHIFTS, ",").replace("-1", ""), Z, "line 1: a cell is empty"),
        ("a.csv", SETS, 17, "in none of them"),
        ("a.csv", SETS, None, "Add --lifting"),
        ("a.csv", "row,column,shift\n" + grid([*ENTRIES, ENTRIES[0]]), Z, "line 15: .* a second time"),
        ("a.csv", "row,column,shift\n" + grid(np.add(ENTRIES, [1, 1, 0])), Z, "from 0"),
        ("a.csv", "punctured_column = 1\n" + SETS, Z, "Did you mean punctured_columns"),
        ("a.csv", "version_starts = 0, 1\n" + SETS, Z, "four numbers"),
        ("a.csv", "row,shift,column\n" + grid(ENTRIES), Z, "line 1: .* then the column"),
        ("a.csv", grid(SHIFTS).replace("-1", "(1)"), Z, "line 1: '.1.' is not a whole number"),
        ("a.txt", "# nothing\n", None, "holds no numbers"),
        ("a.npy", saved(np.save, np.array([[None]])), None, "no whole NumPy"),
        ("a.npz", saved(np.savez, A=MATRIX, B=MATRIX), None, "A, B. Save one"),
        ("a.mat", FILES["a.mat"][0][:200], None, "no whole NumPy or MATLAB"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 70 else "",
)
def test_a_bad_file_gets_its_line_and_rule(tmp_path, name, content, lifting, message):
    with pytest.raises(InputError, match=message):
        graph = read(tmp_path, name, content, lifting)
        graph.lifted(graph.lifting)


def mutated(content, rng):
    data = bytearray(content.encode() if isinstance(content, str) else content)
    for _ in range(rng.choice([1, 1, 2, 5])):
        start = rng.randrange(min(len(data), rng.choice([20, 300, 10**6])) + 1)
        pieces = [b"", b"0", b"-1", b"\n", b";", b"9" * 12, b"1e999", b"row", b"\xff\xff\xff\x7f", rng.randbytes(1)]
        piece = rng.choice(pieces)
        data[start : start + rng.choice([len(piece), len(piece), 0, 7, 10**6])] = piece
    return bytes(data)


def fuzz(folder, seeds):
    """Damage files at random. Each must be read or refused; return how many were read."""
    files = [(name, *each) for name, each in FILES.items()] + [("nr.csv", STANDARD_FILES[2].read_text(), None)]
    count = 0
    for seed in seeds:
        rng = random.Random(seed)
        name, content, lifting = rng.choice(files)
        path = folder / name
        path.write_bytes(mutated(content, rng))
        is_graph = name == "nr.csv" or rng.random() < 0.1
        options = {"base_graph": path, "message_bits": 30} if is_graph else {"parity_check": path, "lifting": lifting}
        try:
            code = harqsim.LdpcLink(**options, modulation="bpsk").chain.code
        except InputError:
            continue
        block, count = code.blocks[0], count + 1
        bits = np.random.default_rng(seed).integers(0, 2, block.size, np.uint8)
        bits[block.fillers] = 0
        assert code.decode_one(block, 5 - 10 * code.encode_one(block, bits).astype(np.float32), bits), seed
    return count


def test_damaged_files_are_read_or_refused(tmp_path):
    assert 10 < fuzz(tmp_path, range(300)) < 200


@pytest.mark.parametrize(
    ("number", "sizes", "snr_db"),
    [(1, {"message_bits": 300, "coded_bits": 400}, 2), (2, {"transport_block_bits": 150, "coded_bits": 400}, -2.5)],
)
def test_the_standards_graphs_as_files_have_the_same_counts(run, number, sizes, snr_db):
    run("examples")
    path = Path(f"configs/nr-base-graph-{number}.csv")
    if number == 1:  # its settings are the defaults
        path.write_text(path.read_text()[path.read_text().index("row,") :])
    links = [
        harqsim.LdpcLink(base_graph=each, modulation="qpsk", earlier_snr=[-4], **sizes) for each in (number, str(path))
    ]
    own, given = (link.counts(0, [snr_db], [np.random.default_rng(0)]) for link in links)
    assert 0 < own["errors"].mean() < 1 and all(np.array_equal(own[name], given[name]) for name in own)
    for transmission in range(4):
        starts = [link.chain.code.selection(link.chain.code.blocks[0], transmission) for link in links]
        assert np.array_equal(*starts)


def test_a_table_needs_no_file_and_refuses_another_matrix(run):
    Path("mine.txt").write_text(grid(SHIFTS))
    link = f"--parity-check mine.txt --lifting {Z} --punctured-columns 0 --modulation bpsk --snr 1 --workers 1"
    run(f"bler {link} --errors 100000 --max-blocks 100 -o t.h5")
    whole = csv(run(f"bler {link} --errors 100000 --max-blocks 300 --format csv"))
    Path("mine.txt").write_text(grid(SHIFTS[:, [1, 0, 2, 3, 4, 5]]))
    assert "packed_matrix" in run(f"bler {link} -o t.h5", status=2).stderr
    Path("mine.txt").unlink()
    resumed = csv(run("bler --snr 1 --errors 100000 --max-blocks 300 --workers 1 -o t.h5 --format csv"))
    assert resumed.equals(whole) and 0 < whole.errors[0] < 300
    run("export t.h5 -o t.csv")
    assert harqsim.link_of("t.csv").settings() == harqsim.load("t.h5").link
    shown = run("show t.h5").stdout
    assert "--parity-check mine.txt --lifting 11 --punctured-columns 0" in shown and "packed" not in shown


def test_a_worker_needs_no_file(tmp_path):
    (tmp_path / "a.qc").write_text(QC)
    link = harqsim.LdpcLink(parity_check=tmp_path / "a.qc", modulation="bpsk")
    sent = pickle.dumps(link)
    (tmp_path / "a.qc").unlink()
    here, there = (each.failures(0, 0, [np.random.default_rng(0)]) for each in (link, pickle.loads(sent)))
    assert 0 < here.mean() < 1 and np.array_equal(here, there)


def test_a_damaged_stored_matrix_is_refused():
    settings = harqsim.LdpcLink(parity_check=MATRIX).settings()
    with pytest.raises(InputError, match="stored matrix"):
        harqsim.LdpcLink(parity_check="mine", packed_matrix=settings["packed_matrix"][:-8])


@pytest.mark.statistical
@pytest.mark.parametrize(("schedule", "expected"), [("layered", 0.75), ("layered-reversed", 0.21)])
def test_the_order_of_the_rows(schedule, expected):
    """The values are from a separate numpy decoder, which is not published. 0.04 is 4σ of 2000 blocks."""
    link = {"base_graph": 1, "message_bits": 1056, "coded_bits": 2112, "modulation": "bpsk", "iterations": 5}
    stop = {"errors": 10**6, "max_packets": 2000, "workers": 1}
    frame = harqsim.bler(**link, **stop, schedule=schedule, snr=1.6, snr_unit="ebn0")
    assert frame.bler[0] == pytest.approx(expected, abs=0.04)

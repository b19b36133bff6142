import json
import os
import shutil
import subprocess
from pathlib import Path

import pytest
from support import DATA, FIXTURES, HARQSIM, ROOT, SMALL, csv, python

import harqsim
from harqsim.cli import meter

LINK = "--message-bits 104 --symbols 64"
TABLE = DATA / "lte/rate-3.75_offset-6.25.h5"


def test_measure_show_and_optimize(run):
    measured = run(f"measure {LINK} --levels 2 --min-per 1% --errors 30 -o t.h5 --plot m.svg")
    assert "2 of 2 curves" in measured.stderr and "t.h5" in measured.stdout
    assert harqsim.load("t.h5") == harqsim.measure(harqsim.TurboLink(**SMALL), levels=2, min_per=0.01, errors=30)
    assert "iterations:" in run("show t.h5 --plot s.pdf").stdout
    assert run("show t.h5 --format csv").stdout.startswith("snr_db,rho,packets,errors,per,per_low,per_high,ebn0_db,")
    frame = csv(run("optimize t.h5 --mean-snr -4:-3.7:0.1,20 --format csv --plot o.png"))
    assert list(frame)[:4] == ["scheme", "rounds", "mean_snr_db", "throughput"]
    assert frame.throughput.tolist() == pytest.approx(
        harqsim.optimize("t.h5", mean_snr=[-4, -3.9, -3.8, -3.7, 20]).throughput.tolist()
    )
    assert [Path(name).read_bytes()[:4] for name in ("m.svg", "s.pdf", "o.png")] == [b"<?xm", b"%PDF", b"\x89PNG"]


def test_an_existing_file_is_never_replaced_without_force(run):
    command = f"measure {LINK} --levels 1 --snr 3 -o t.h5"
    run(command)
    before = Path("t.h5").read_bytes()
    refused = run(command + " --iterations 4 --offset 0", status=2).stderr
    assert "iterations 8, not 4" in refused and "offset 6.25, not 0" in refused
    run(command)
    run("merge t.h5 -o t.h5", status=2)
    run("import -o t.h5", TABLE, status=2)
    assert Path("t.h5").read_bytes() == before
    run(command + " --iterations 4 --force")
    assert harqsim.load("t.h5").link["iterations"] == 4
    Path("t.h5").write_text("notes")
    assert "--force" in run(command, status=2).stderr and Path("t.h5").read_text() == "notes"


@pytest.mark.parametrize(
    "content",
    [
        "message-bits = 104\nsymbols = 64\noffset = 12.5\nearly-stop = false\n"
        "levels = 1\nsnr = [-1.5, 4]\nmin-per = 0.1",
        "\ufeff[Link]\r\nMESSAGE_BITS = 104\r\n\r\nSymbols = 64\r\noffset = 12,5 %\r\n"
        "no-early-stop = TRUE\r\nmodulation = 16-QAM\r\n"
        "[Stop]\r\nlevels = 1\r\nsnr = \u22121,5; 4\r\nmin-per = 10% # shallow\r\n",
        'rate = 1.625\ncoded_bits = 256\noffset = "12.5"\nearly_stop = false\n'
        "levels = 1\nsnr = \u201c-1.5:4:5.5\u201d\nmin_per = 1E-01".encode("utf-16"),
    ],
    ids=["clean", "typed", "utf-16"],
)
def test_a_config_as_people_save_it(run, content):
    Path("c.toml").write_bytes(content.encode() if isinstance(content, str) else content)
    run("measure c.toml -o t.h5")
    link = harqsim.TurboLink(**SMALL, offset=12.5, early_stop=False)
    assert harqsim.load("t.h5") == harqsim.measure(link, levels=1, snr=[-1.5, 4], min_per=0.1)


def test_a_batch_with_overrides_and_shards(run):
    Path("c.toml").write_text("rate = 9\nsymbols = 64\noffset = [0, 6.25]\niterations = [2, 8]\nlevels = 1\nsnr = 4")
    command = "measure c.toml --message-bits 104"
    names = [f"offset-{offset}_iterations-{n}.h5" for offset in (0, 6.25) for n in (2, 8)]
    assert csv(run(f"{command} -o all --dry-run --format csv")).table.tolist() == [f"all/{name}" for name in names]
    assert not Path("all").exists()
    run(f"{command} -o all")
    for shard in range(5):
        run(f"{command} -o s{shard} --shard {shard}/5")
    run("merge s0 s1 s2 s3 s4 -o merged")
    assert sorted(path.name for path in Path("all").iterdir()) == names
    assert all(harqsim.load(f"all/{name}") == harqsim.load(f"merged/{name}") for name in names)


@pytest.mark.parametrize("config", sorted((ROOT / "configs").glob("*.toml")), ids=lambda path: path.name)
def test_shipped_configs_are_valid(run, config):
    if config.stem in {"link-adaptation", "headline", "headline-slow"}:
        assert "too few to check --max-loss" in run("simulate --slots 10", DATA / "family", config, status=2).stderr
        return
    tables = {"demo": 2, "paper": 4, "lte": 4, "nr": 4, "parity": 2, "cluster": 12, "family": 15, "system-level": 145}
    tables = tables[config.stem]
    assert len(csv(run("measure --dry-run --format csv -o", "out" if tables > 1 else "t.h5", config))) == tables


def test_earlier_snrs_share_the_unit(run):
    run("measure --rate 2 --symbols 52 --snr 1 --earlier-snr -3,0 --snr-unit ebn0 --max-packets 9 -o t.h5")
    table = harqsim.load("t.h5")
    assert [*table.link["earlier_snr"], table.runs[0].snr_db] == pytest.approx([0.0103, 3.0103, 4.0103], abs=1e-4)
    assert "--earlier-snr" in run("optimize t.h5", status=2).stderr


def test_answers_and_policies(run):
    assert "not reached" in run("optimize --synthetic --gain-at 4").stdout
    assert json.loads(run("optimize --synthetic --gain-at 4 --format json").stdout)[0]["gain_db"] is None
    shutil.copy(TABLE, "=1+1.h5")
    best = csv(
        run("optimize --best --rounds 4 --format csv --plot b.png =1+1.h5", DATA / "lte/rate-2.25_offset-6.25.h5")
    )
    assert best.table.iloc[-1] == "'=1+1" and best.switch_db.notna().any()
    options = "--synthetic --scheme fixed-outage --rounds 3 --mean-snr 15 --format csv"
    made = csv(run(f"optimize {options} --epsilon best --policy p.json"))
    assert csv(run(f"optimize {options} --use-policy p.json")).throughput[0] == pytest.approx(made.throughput[0])
    played = run(f"simulate {options} --policy p.json --trace --plot s.png")
    assert list(csv(played))[3:7] == ["throughput", "throughput_low", "throughput_high", "predicted"]
    assert csv(played).predicted[0] == pytest.approx(made.throughput[0]) and "backtrack" in played.stderr
    run("optimize --synthetic --policy p.png")
    assert Path("p.png").exists()


def test_import_says_what_it_understood_and_commands_take_such_files(run):
    Path("theirs.csv").write_text(run("show --format csv", TABLE).stdout)
    said = run("import theirs.csv --rate 3.75 -o t.h5 --note", "from a friend").stderr
    assert "Es/N0 in dB" in said and "joint" in said and "from a friend" in run("show t.h5").stdout
    assert run("optimize theirs.csv --rate 3.75").stdout == run("optimize --combining paper", TABLE).stdout
    assert "--rate" in run("show theirs.csv", status=2).stderr
    run("export t.h5 -o t.xlsx")
    assert harqsim.load("t.xlsx") == harqsim.load("t.h5")


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (
            "measure --rate 3.7",
            "3788.8 message bits, which is no turbo block size. The nearest rates are 3.6875 and 3.75",
        ),
        ("measure --rate nan", "'nan' is not a number"),
        ("measure --rate 1e999", "--rate is inf"),
        ("measure --rate 2 --message-bits 40", "Give one of them"),
        ("measure --snr 1,nan", "not a number"),
        ("measure --snr 5:1:1", "is empty"),
        ("measure --snr 0:1:0", "is empty"),
        ("measure --snr 0:1e9:1e-9", "more than 10,000"),
        ("measure --snr 301", "-300 to 300"),
        ("measure --coded-bits 4097", "whole symbols"),
        ("measure --transport-block-bits 1e6", "400,000"),
        ("measure --modulation 6psk", "power of two"),
        ("measure --modulation 8psk --labelling per-axis", "own labels"),
        ("measure --extrinsic-scale 0.7", "max-log"),
        ("measure --shard 3/3", "from 0 to 2"),
        ("measure --queue q", "is for --cluster"),
        ("measure --scheduler foo://127.0.0.1:1", "tcp://HOST:PORT"),
        ("measure --scheduler tls://127.0.0.1:1", "keys"),
        ("measure --scheduler 127.0.0.1", "tcp://HOST:PORT"),
        ("measure --workers 0", "--workers is 0"),
        ("measure --errors 1.5", "whole number"),
        ("measure typo.toml", "'iteratons' is unknown. Did you mean iterations?"),
        ("measure nan.toml", "not a number"),
        ("measure list.toml", "only link options"),
        ("measure missing.toml", "does not exist"),
        ("measure -o missing/t.h5", "cannot be written"),
        ("measure --plot missing/p.png", "cannot be written"),
        ("measure -o t.csv", ".h5"),
        ("measure --code nr-ldpc --offset 0", "--offset is for lte-turbo"),
        ("measure --code nr-ldpc --algorithm max-log", "Known: sum-product"),
        ("measure --base-graph 2", "--base-graph is for nr-ldpc"),
        ("measure --schedule flooding", "--schedule is for nr-ldpc"),
        ("measure --code nr-ldpc --message-bits 3841 --base-graph 2", "3840"),
        ("measure --code nr-ldpc --message-bits 9000 --symbols 9000", "8448"),
        ("measure --code nr-ldpc --coded-bits 4098", "4096"),
        ("measure --mcs-table nr-1 --mcs 29", "29, which is reserved"),
        ("measure --mcs-table lte-cqi --mcs 16", "out of range"),
        ("measure --mcs 3", "--mcs-table"),
        ("measure --mcs-table nr-1 --mcs 3 --modulation 64qam", "contradicts MCS 3"),
        ("measure --mcs-table nr-1", "Give -o a folder"),
        ("measure --message-bits 1024 --coded-bits 4096 --code-rate 1/2", "contradicts the sizes"),
        ("measure --rate 1/0", "not a number"),
        ("measure --channel rayleigh:1025", "more blocks than the 1024 symbols"),
        ("measure --rounds 2 --earlier-snr 1", "Drop one"),
        ("show v1.h5 --rounds 2", "measure -o v1.h5 --rounds 2"),
        ("show v1.h5 --draw ber --plot p.png", "No bit errors were counted"),
        ("optimize lte.h5 --rounds 5 --combining measured", "has curves for 4 rounds, not 5"),
        ("optimize --synthetic --max-loss 1e-3 --rounds 2 --mean-snr 5 --policy p.h", "the least is"),
        ("simulate --synthetic --nack-to-ack 1.5", "from 0 to 1"),
        ("simulate --synthetic --ack-to-nack -0.1", "from 0 to 1"),
        ("simulate --synthetic --correlation -1", "less than 1 in size"),
        ("simulate --synthetic --correlation 0.5 --fading nakagami:2", "no correlated form"),
        ("simulate --synthetic --doppler 10", "--round-trip"),
        ("simulate --synthetic --doppler 0 --round-trip 4", "less than 1 in size"),
        ("optimize --synthetic --snr-error -1", "from 0 to 20"),
        ("show missing.h5", "does not exist"),
        ("show v1.h5 --rate 2", "Drop --rate"),
        ("optimize", "--synthetic"),
        ("optimize v1.h5 --decay 3", "--synthetic"),
        ("optimize v1.h5 --levels 3", "Use one of 1, 2"),
        ("optimize lte.h5 --scheme xp", "holds no BLER for those"),
        ("optimize --synthetic --scheme layerd", "Known: layered, adaptive, aon"),
        ("optimize --synthetic --fading raleigh", "Known: rayleigh, nakagami:M"),
        ("optimize --synthetic --fading nakagami", "nakagami:M"),
        ("optimize --synthetic --fading nakagami:0.1", "from 0.5"),
        ("optimize --synthetic --scheme fixed-outage --epsilon 1", "strictly between"),
        ("optimize --synthetic --epsilon 0.2", "fixed-outage"),
        ("optimize --synthetic --scheme xp --xp-rates 3.75,3", "falls"),
        ("optimize --synthetic --rounds 257", "1 to 256"),
        ("optimize --synthetic --levels 2000", "1,024"),
        ("optimize --synthetic --mean-snr 0:200:0.1", "1,000"),
        ("optimize --synthetic --confidence", "lacks them"),
        ("optimize --synthetic --scheme aon --policy p.csv", "one value of each"),
        ("optimize --synthetic --plot p.jpg", ".png"),
        ("simulate --synthetic --cycles 1e10", "1,000,000,000"),
        ("simulate lte.h5 --policy policy.json", "another link"),
        ("merge v1.h5 lte.h5 -o m.h5", "another link"),
        ("export v1.h5 -o t.doc", ".xlsx"),
        ("reproduce -o out --tables .", "has no table"),
    ],
)
def test_bad_input_gets_one_message_and_leaves_nothing(run, command, message):
    for name, text in ("typo", "iteratons = 4"), ("nan", "offset = nan"), ("list", "errors = [1, 2]"):
        Path(f"{name}.toml").write_text(text)
    for name, source in {
        "v1.h5": FIXTURES / "table-v1.h5",
        "lte.h5": TABLE,
        "policy.json": FIXTURES / "policy-v1.json",
    }.items():
        shutil.copy(source, name)
    before = sorted(Path().iterdir())
    result = run(command + " -o t.h5" * (command.startswith("measure") and " -o " not in command), status=2)
    assert message in result.stderr and result.stderr.count("Error:") == 1
    assert not result.stdout and sorted(Path().iterdir()) == before


@pytest.mark.parametrize(
    ("args", "unloaded"),
    [
        (["--help"], "numpy"),
        (["--help"], "harqsim.base.options"),
        (["measure", "--help"], "numpy"),
        (["optimize", TABLE], "numba"),
        (["simulate", "--synthetic"], "numba"),
    ],
)
def test_commands_load_only_what_they_need(args, unloaded):
    code = "import sys; from harqsim.cli import cli; cli(sys.argv[1:], standalone_mode=False); print(*sys.modules)"
    assert unloaded not in python(code, *args).splitlines()[-1].split()


def test_a_table_is_extended_with_its_own_link_levels_and_seed(run):
    run(f"measure {LINK} --modulation qpsk --iterations 3 --levels 2 --seed 5 --snr 3 -o t.h5")
    run("measure -o t.h5 --snr 4")
    run("measure -o t.h5 --snr 2 --rate 1.625")
    link = harqsim.TurboLink(**SMALL, modulation="qpsk", iterations=3)
    assert harqsim.load("t.h5") == harqsim.measure(link, levels=2, seed=5, snr=[2, 3, 4])
    run("measure -o t.h5 --snr 0 --levels 1 --force")
    assert harqsim.load("t.h5").link == harqsim.TurboLink().settings()


@pytest.mark.parametrize("key", ["a." * 20_000 + "a", "'a' . " * 20_000 + "a", "\u201ca\u201d." * 20_000 + "a"])
def test_a_deep_config_key_is_refused_unparsed(run, key):
    Path("c.toml").write_text(f"{key}=1")
    assert "dotted parts" in run("measure c.toml -o t.h5", status=2).stderr


def test_long_optimizing_shows_progress(run, monkeypatch):
    assert not run("optimize --synthetic --mean-snr 1 --scheme one-shot").stderr
    monkeypatch.setattr(meter, "_QUIET_SECONDS", 0)
    assert "31 of 31 steps" in run("optimize --synthetic --scheme aon").stderr


@pytest.mark.slow
def test_a_narrow_code_page_and_a_name_that_is_not_utf8(tmp_path):
    shutil.copy(TABLE, tmp_path / os.fsdecode(b"caf\xe9.h5"))
    (tmp_path / os.fsdecode(b"d\xe9.csv")).write_text("snr_db,rho,per\n1,0,0.5\n1,0.5,0.1\n")
    for encoding, args, expected in [
        ("cp1252", ["import", "--help"], b"backtrack rates rho"),
        ("cp1252", ["import", b"d\xe9.csv", "--rate=1", "-o", b"t\xe9.h5"], b"rho = 0"),
        ("utf-8", ["show", b"caf\xe9.h5", "--plot", b"\xe9.svg"], "café".encode()),
    ]:
        env = os.environ | {"PYTHONIOENCODING": encoding}
        done = subprocess.run([*HARQSIM, *args], cwd=tmp_path, env=env, capture_output=True)
        assert done.returncode == 0 and expected in done.stdout + done.stderr, done.stderr

"""Drawn slots, and a user's estimator or receiver in place of the built-in one."""

import json
import pickle
import re
from dataclasses import replace

import numpy as np
import pytest
from support import ROOT, csv

import harqsim
from harqsim.base.fingerprint import fingerprint
from harqsim.radio.noise import amplitude_rows
from harqsim.simd.layout import from_rows

FADED = {"mcs": 16, "prbs": 2, "channel": "TDLC300-100", "rx_antennas": 2}
FLAGS = "--mcs 16 --prbs 2 --channel TDLC300-100 --rx-antennas 2 --workers 1"
POINT = {"snr": 9, "errors": 10**6, "max_packets": 300, "workers": 1}
TEXTBOOK = re.search(r'(?s)title="textbook.py"\n(.*?)```', (ROOT / "docs/own-receiver.md").read_text())[1]


def built_in(batch):
    return harqsim.demap(batch, *harqsim.equalize(batch, *harqsim.estimate_ls(batch)))


def textbook(batch):
    names = {}
    exec(TEXTBOOK, names)
    return names["receiver"](batch)


@pytest.mark.parametrize("others", [{}, {"mimo_layers": 2, "cell_id": 3, "first_symbol": 2, "symbols": 400}])
def test_a_batch_holds_what_its_docstring_says(others):
    link = harqsim.LdpcLink(**FADED, **others)
    batch, layers = link.draw(10, 200), link.grid.layers
    noise = batch.received - np.einsum("sraij,saij->srij", batch.true_channel, batch.sent)
    np.testing.assert_allclose(batch.noise_variance, layers / 10, rtol=1e-5)
    np.testing.assert_allclose(np.mean(np.abs(noise) ** 2, axis=(0, 1, 3)), layers / 10, rtol=4.5 / 9600**0.5)
    data = batch.sent[..., batch.is_data].swapaxes(1, 2).reshape(200, -1)
    np.testing.assert_allclose(data, harqsim.modulate(batch.coded_bits), atol=1e-6)
    assert (batch.sent[..., ~batch.is_data] == batch.pilots[:, ~batch.is_data]).all()
    llr = 4.0 - 8.0 * batch.coded_bits
    llr[0] = np.roll(llr[0], 1)
    payload, crc_ok = link.decode(llr)
    assert (payload[1:] == batch.payload[1:]).all() and crc_ok.tolist() == [False] + [True] * 199
    assert (pickle.loads(pickle.dumps(batch)).true_channel == batch.true_channel).all()


@pytest.mark.parametrize("others", [{}, {"mimo_layers": 2}, {"mimo_layers": 2, "mcs": 20, "rnti": 9}])
def test_the_fast_receiver_gives_the_textbooks_llrs(others):
    batch = harqsim.LdpcLink(**FADED | others).draw(12, 20)
    np.testing.assert_allclose(built_in(batch), textbook(batch).clip(-42, 42), atol=1e-3)


@pytest.mark.parametrize("layers", [1, 2])
def test_the_public_steps_are_the_built_in_path(layers):
    """The built-in `ls` and `estimate_ls` get the same noise from one seed, if the packet has one code block."""
    receptions = []
    for estimation in "ls", harqsim.estimate_ls:
        chain, rng = (
            harqsim.LdpcLink(**FADED, mimo_layers=layers, estimation=estimation).chain,
            np.random.default_rng(1),
        )
        passage = chain.start(32, 1, rng)(0, amplitude_rows(10, 2), rng)
        (sent,) = chain.send(np.ones((2, chain.code.sizes.message_bits), np.uint16), [(0, passage)], rng)
        receptions.append([from_rows(each, 32) for each in sent.receptions[0]])
    for ours, opened in zip(*receptions, strict=True):
        np.testing.assert_allclose(ours, opened, atol=2e-4)


@pytest.mark.parametrize("others", [{}, {"prbs": 25}, {"rnti": 5, "algorithm": "offset-min-sum"}])
def test_functions_count_as_the_built_in_receiver_does(others):
    choices = {"estimation": "ls"}, {"estimation": harqsim.estimate_ls}, {"receiver": built_in}
    links = [harqsim.LdpcLink(**FADED | others, **each) for each in choices]
    plain, estimated, received = (harqsim.measure(link, **POINT).runs[0].errors for link in links)
    assert 30 < plain < 200 and abs(estimated - received) <= 1
    assert abs(plain - received) <= (15 if "prbs" in others else 1)  # two code blocks get their noise in another order


def test_nrs_sequences_change_no_error_rate():
    frame = harqsim.bler(**FADED, mimo_layers=2, estimation=["ls", "lmmse"], rnti=[None, 7], **POINT | {"snr": 16})
    for _, pair in frame.groupby("estimation"):  # on the same channels
        assert pair.errors.min() > 30 and np.ptp(pair.errors) < 15


def test_the_grid_is_that_of_sionnas_pusch_transmitter():
    """Sionna 2.2 made these grids from payloads that we drew."""
    vectors = np.load(ROOT / "tests/data/pusch-grids.npz")
    for layers, mcs in (1, 16), (2, 10):
        link = harqsim.LdpcLink(mcs=mcs, prbs=2, mimo_layers=layers, rx_antennas=layers, rnti=4660, cell_id=421)
        batch = link.draw(0, 1)
        assert (batch.payload == vectors[f"payload_{layers}"]).all()
        np.testing.assert_allclose(batch.sent, vectors[f"grid_{layers}"], atol=1e-6)


@pytest.mark.parametrize("scheme", ["ir", "chase", "stacked", "partial-ir"])
def test_harq_with_a_function_is_harq_with_the_built_in_receiver(scheme):
    choices = [{"estimation": "ls"}, {"estimation": harqsim.estimate_ls}, {"receiver": built_in}]
    links = [harqsim.LdpcLink(**FADED | {"prbs": 8 if scheme == "partial-ir" else 2}, **each) for each in choices]
    if scheme == "partial-ir":
        with pytest.raises(harqsim.InputError, match="receiver"):
            harqsim.simulate(links.pop(), scheme, 4, 3)
    plain, *others = (harqsim.simulate(link, scheme, 4, 3, slots=500, workers=1).iloc[0] for link in links)
    for row in others:
        assert plain.throughput_low < row.throughput < plain.throughput_high and row.first_bler > 0.5


@pytest.mark.slow
def test_link_adaptation_with_a_function_is_that_with_the_built_in_receiver():
    choices = {"estimation": "ls"}, {"estimation": harqsim.estimate_ls}, {"receiver": built_in}
    options = {"link_adaptation": True, "channel": "TDLA30-10", "rx_antennas": 2, "slots": 2000, "workers": 1}
    plain, *others = (harqsim.simulate(ROOT / "data/family", "ir", 4, 8, **options, **each).iloc[0] for each in choices)
    for row in others:
        print(plain.throughput, row.throughput, plain.first_bler, row.first_bler)
        assert plain.throughput_low < row.throughput < plain.throughput_high


def test_a_function_sees_no_bits_and_says_if_it_knows_the_channel():
    def genie(batch):
        assert batch.sent is batch.coded_bits is batch.payload is None
        batch.received[:] = 0  # which must harm nobody else
        return batch.true_channel, 0

    with pytest.warns(harqsim.HarqsimWarning, match="knew the channel"):
        table = harqsim.measure(harqsim.LdpcLink(**FADED, estimation=genie), **POINT)
    assert re.fullmatch(r"genie \(code \w{12}, knows the channel\)", table.link["estimation"])
    assert table.runs[0].errors < 100
    assert "knows" not in harqsim.LdpcLink(**FADED, estimation=harqsim.estimate_lmmse).settings()["estimation"]

    def now_and_then(batch):
        return (batch.true_channel, 0) if batch.noise_variance[0] > 0.1 else harqsim.estimate_ls(batch)

    with pytest.raises(harqsim.InputError, match="in every call"):
        harqsim.bler(**FADED, estimation=now_and_then, snr=0)


def test_a_changed_function_is_not_resumed(tmp_path):
    def link_with(weights):
        return harqsim.LdpcLink(**FADED, receiver=lambda batch: weights[0] * built_in(batch))

    harqsim.measure(link_with(np.ones(1)), tmp_path / "t.h5", **POINT | {"max_packets": 16})
    assert harqsim.measure(link_with(np.ones(1)), tmp_path / "t.h5", **POINT).runs[0].packets == 300
    with pytest.raises(harqsim.InputError, match="another link: receiver"):
        harqsim.measure(link_with(np.full(1, 0.9)), tmp_path / "t.h5", **POINT)


def test_a_file_runs_only_when_it_is_named(run, tmp_path):
    (tmp_path / "mine.py").write_text(TEXTBOOK + "\nopen('ran', 'w').close()\n")
    (tmp_path / "c.toml").write_text('receiver = "mine.py:receiver"')
    assert "Running the code in" in run(f"measure c.toml {FLAGS} --snr 9 --max-packets 32 -o t.h5").stderr
    run("measure -o t.h5 --receiver mine.py:receiver --snr 9 --max-packets 48")
    (tmp_path / "ran").unlink()
    assert csv(run("show t.h5 --format csv")).packets.tolist() == [48]
    assert "--receiver FILE.py:receiver" in run("measure -o t.h5 --snr 10", status=2).stderr
    (tmp_path / "other.py").write_text("open('ran', 'w').close()")
    table = harqsim.load("t.h5")
    harqsim.save(replace(table, link={**table.link, "receiver": "other.py:receiver"}), "edited.h5")
    run("show edited.h5")
    assert "runs no code" in run("measure -o edited.h5", status=2).stderr and not (tmp_path / "ran").exists()
    assert "Did you mean receiver" in run(f"bler {FLAGS} --receiver mine.py:reciever", status=2).stderr
    link = pickle.dumps(harqsim.LdpcLink(**FADED, receiver="mine.py:receiver"))
    (tmp_path / "mine.py").unlink()  # a worker need not see it
    assert harqsim.measure(pickle.loads(link), **POINT | {"max_packets": 48}).runs == table.runs


class Tensor:
    """Stands in for PyTorch's, which numpy cannot read while it records gradients."""

    def __init__(self, array):
        self.numpy, self.dtype = lambda: array, array.dtype
        self.detach = self.cpu = self.resolve_conj = self.resolve_neg = lambda: self


def test_a_tensor_is_accepted():
    links = (harqsim.LdpcLink(**FADED, receiver=each) for each in (built_in, lambda batch: Tensor(built_in(batch))))
    assert len({harqsim.measure(link, **POINT).runs for link in links}) == 1


@pytest.mark.parametrize(
    ("option", "function", "message"),
    [
        ("receiver", lambda batch: -built_in(batch), "look inverted"),
        ("receiver", lambda batch: built_in(batch).T, r"shape \(1152, 16\) as LLRs.*\(16, 1152\)"),
        ("receiver", lambda batch: built_in(batch) * np.nan, r"nan at \(0, 0\)"),
        ("receiver", lambda batch: built_in(batch) > 0, "bool of shape"),
        ("receiver", lambda batch: None, "returned None"),
        ("estimation", built_in, "two things"),
        ("estimation", lambda batch: (batch.received, 0), r"\(16, 2, 14, 24\).*\(16, 2, 1, 14, 24\)"),
        ("estimation", lambda batch: (batch.true_channel * np.nan, 0), "nan"),
        ("estimation", lambda batch: (batch.true_channel, np.ones((14, 24))), "one for each of the 16 slots"),
        ("estimation", lambda batch: (batch.true_channel, -1), "negative"),
    ],
)
def test_a_wrong_result_names_the_function_and_what_was_expected(option, function, message):
    with pytest.raises(harqsim.InputError, match=f"{function.__name__}.*{message}"):
        harqsim.LdpcLink(**FADED, **{option: function})


def test_an_exception_keeps_its_traceback_and_the_counts(tmp_path):
    def brittle(batch):
        return built_in(batch) if batch.noise_variance[0] > 0.005 else 1 / 0

    with pytest.raises(ZeroDivisionError) as caught:
        harqsim.measure(harqsim.LdpcLink(**FADED, receiver=brittle), tmp_path / "t.h5", **POINT | {"snr": [0, 30]})
    assert caught.traceback[-1].name == "brittle" and harqsim.load(tmp_path / "t.h5").runs[0].packets > 0


@pytest.mark.parametrize(
    ("options", "way_out"),
    [
        ({"mcs": 4, "mcs_table": "nr-1", "receiver": built_in}, "--prbs 25"),
        (FADED | {"receiver": built_in, "estimation": "ls"}, "Give one of them"),
        (FADED | {"receiver": "mine.py"}, "FILE.py:NAME"),
        (FADED | {"estimation": "missing.py:f"}, "does not exist"),
        ({"mcs": 4, "mcs_table": "nr-1"}, "--prbs 25"),
        ({"mcs": 4, "prbs": 1, "channel": "rayleigh"}, "--tap-delays 0"),
        ({"mcs": 4, "prbs": 275}, "harqsim slots"),
    ],
)
def test_bad_options_are_refused_with_the_way_out(options, way_out):
    with pytest.raises(harqsim.InputError, match=way_out):
        harqsim.LdpcLink(**options).draw(0, 10**5)


def test_slots_in_a_file_are_those_of_draw_for_any_workers(run):
    import h5py

    options = FADED | {"prbs": 25, "rnti": 3, "algorithm": "offset-min-sum"}
    link = harqsim.LdpcLink(**options)
    flags = " ".join(f"--{name.replace('_', '-')} {value}" for name, value in options.items())
    run(f"slots {flags} --snr 4,9 --slots 37 --seed 2 --stages --workers 2 -o s.h5")
    batch = link.draw(9, 37, seed=2)
    with h5py.File("s.h5") as file:
        assert json.loads(file.attrs["link"])["rnti"] == 3 and file["snr_db"][:].tolist() == [4] * 37 + [9] * 37
        for name in "received", "true_channel", "sent", "coded_bits", "payload", "noise_variance":
            assert (file[name][37:] == getattr(batch, name)).all()
        payload, crc_ok = file["payload"][:], file["crc_ok"][:]
        coded = harqsim.encode_transport_block(payload, link.coded_bits, 4, code="nr-ldpc", code_rate=658 / 1024)
        assert (file["rate_matched_bits"][:] == coded).all() and (file["coded_bits"][:] != coded).mean() > 0.45
        assert (crc_ok == (file["decoded_payload"][:] == payload).all(axis=1)).all() and 10 < crc_ok.sum() < 64
        assert (crc_ok == link.decode(file["llrs"][:]).crc_ok).mean() > 0.97
        for block in file["code_blocks"].values():
            passed = block["crc_ok"][:]
            assert (passed == (block["decoded_bits"][:] == block["bits"][:]).all(axis=1)).all()
            assert ((block["soft_output"][:] <= 0) == block["decoded_bits"][:]).all()
            sent = np.isfinite(block["llrs"][:])
            assert (block["quantised_llrs"][:][sent] == np.rint(6 * block["llrs"][:][sent]).clip(-127, 127)).all()
            assert (block["iterations"][:][~passed] == 20).all() and block["iterations"][:].min() < 10
    assert "--force" in run(f"slots {flags} --snr 4 -o s.h5", status=2).stderr
    assert "GB free" in run(f"slots {flags} --snr 4 --slots 1e11 -o huge.h5", status=2).stderr


def test_transport_blocks_on_several_layers():
    """Sionna 2.2 sends the same grid as this link. Its five code blocks cannot share the elements equally."""
    link, nr = harqsim.LdpcLink(mcs=20, prbs=36, mimo_layers=2, rx_antennas=2), {"code": "nr-ldpc", "code_rate": 0.554}
    batch = link.draw(0, 2)
    one, two = (harqsim.encode_transport_block(batch.payload, link.coded_bits, 6, mimo_layers=n, **nr) for n in (1, 2))
    assert (two == batch.coded_bits).all() and (one != two).any()
    decoded = harqsim.TransportBlockDecoder(link.message_bits, 6, mimo_layers=2, **nr).decode(
        4 - 8.0 * two, new_data=True
    )
    assert decoded.crc_ok.all() and (decoded.payload == batch.payload).all()
    with pytest.raises(harqsim.InputError, match="multiple of 12"):
        harqsim.encode_transport_block(batch.payload, link.coded_bits + 6, 6, mimo_layers=2, **nr)


def test_the_hash_follows_what_a_function_uses_and_nothing_else():
    source = """
import numpy as np
class Model:
    def __init__(self): self.weights, self.itself = np.ones(3), self
    def __call__(self, x): return x * self.weights
model, real, scale = Model(), 1, 2
def helper(x): return scale * x
def receiver(batch): return [helper(model(each.real)) for each in batch]
"""

    def hashed(old="", new=""):
        exec(source.replace(old, new), names := {"__name__": "mine"})
        return fingerprint(names["receiver"])

    assert hashed() == hashed("Model(), 1", "Model(), 5") == hashed("def helper", "# a remark\ndef helper")
    changes = [("1, 2", "1, 3"), ("ones", "zeros"), ("scale * x", "scale + x"), ("x * self", "x / self"), ("", "")]
    assert len({hashed(*change) for change in changes}) == len(changes)


@pytest.mark.slow
def test_a_function_runs_on_dask_workers(tmp_path):
    import distributed

    (tmp_path / "mine.py").write_text(TEXTBOOK)
    scale = np.ones(1)
    receivers = (
        f"{tmp_path}/mine.py:receiver",
        lambda batch: scale * harqsim.demap(batch, *harqsim.equalize(batch, batch.true_channel)),
    )
    links = [harqsim.LdpcLink(**FADED, receiver=each) for each in receivers]
    (tmp_path / "mine.py").unlink()
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, **loopback) as cluster:
        for link in links:
            there = harqsim.measure(link, **POINT | {"workers": None}, scheduler=cluster.scheduler_address)
            assert there == harqsim.measure(link, **POINT)


@pytest.mark.slow
def test_the_notebook_runs(tmp_path, monkeypatch):
    import nbclient
    import nbformat

    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    nbclient.execute(nbformat.read(ROOT / "notebooks/own-receiver.ipynb", 4), cwd=tmp_path)

"""A user's own channel, as arrays and from files."""

import math
import pickle

import h5py
import numpy as np
import pytest
import scipy.io
from support import ROOT

import harqsim
from harqsim.radio.noise import amplitude_rows

SLOT = {"mcs": 10, "prbs": 2}
RNG = np.random.default_rng(0)
GAINS, DELAYS = RNG.normal(size=(40, 2, 1, 3, 14, 2)) @ [1, 1j], RNG.uniform(0, 2e-6, (40, 3))
RESPONSES = np.einsum("nrlpt,npf->nrltf", GAINS, np.exp(-2j * np.pi * DELAYS[..., None] * 15e3 * np.arange(-12, 12)))
pytestmark = pytest.mark.filterwarnings("ignore:.*independent realisations")


def responses_of(channel, normalisation="none"):
    link = harqsim.LdpcLink(**SLOT, channel=channel, channel_normalisation=normalisation)
    return link.chain.channel.responses(np.arange(40))


@pytest.mark.parametrize("estimation", ["perfect", "lmmse", "ls"])
def test_a_tdl_channel_given_back_has_the_same_bler(estimation, full):
    link, count = harqsim.LdpcLink(**SLOT, channel="TDLC300-100", rx_antennas=2, estimation=estimation), 2000
    count *= 5 if full else 1
    links = link, link.with_options(channel=link.draw(0, count).true_channel)
    own, given = (harqsim.measure(each, snr=3, errors=10**6, max_packets=count).to_frame().per[0] for each in links)
    assert 0.1 < own < 0.5 and given == pytest.approx(own, abs=3.5 * math.sqrt(3 * own * (1 - own) / count))


def test_every_layout_gives_the_same_responses():
    by_pair = np.broadcast_to(DELAYS[:, None, None], (40, 2, 1, 3))
    for channel in (
        RESPONSES,
        RESPONSES[:, None, :, None],
        (GAINS, DELAYS),
        (GAINS, by_pair),
        (GAINS[:, None, :, None], DELAYS[:, None, None]),
        (GAINS[:, :, None], DELAYS[:, None]),
    ):
        np.testing.assert_allclose(responses_of(channel), RESPONSES, atol=1e-5)
    np.testing.assert_allclose(responses_of((GAINS[..., :1], DELAYS[0]))[0], RESPONSES[0, :, :, :1], atol=1e-5)


def save_as_new_matlab(path, **arrays):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            pairs = np.rec.fromarrays([array.real.T, array.imag.T], names="real,imag")
            file[name] = pairs if np.iscomplexobj(array) else array.T
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def save_as_hdf5(path, **arrays):
    with h5py.File(path, "w") as file:
        for name, array in arrays.items():
            file.create_dataset(f"run/{name}", data=array, compression="gzip")


@pytest.mark.parametrize(
    ("name", "save"),
    [
        ("c.npz", np.savez),
        ("c.npz", np.savez_compressed),
        ("c.mat", lambda path, **arrays: scipy.io.savemat(path, arrays)),
        ("c.mat", save_as_new_matlab),
        ("c.h5", save_as_hdf5),
    ],
)
def test_every_kind_of_file_gives_the_same_responses(tmp_path, name, save):
    for i, arrays in enumerate([{"mine": np.asfortranarray(RESPONSES), "fc": np.ones(1)}, {"a": GAINS, "tau": DELAYS}]):
        save(path := tmp_path / f"{i}{name}", **arrays)
        np.testing.assert_allclose(responses_of(path), RESPONSES, atol=1e-5)
    save(path := tmp_path / name, one=RESPONSES, two=2 * RESPONSES)
    with pytest.raises(harqsim.InputError, match=r":variable=(run/)?one"):
        responses_of(path)
    np.testing.assert_allclose(
        responses_of(f"{path}:variable={'run/' * (name == 'c.h5')}two"), 2 * RESPONSES, atol=1e-5
    )
    (cut := tmp_path / f"cut-{name}").write_bytes(path.read_bytes()[:3000])
    with pytest.raises(harqsim.InputError):
        responses_of(cut)


def test_normalisation():
    whole, each = (np.abs(responses_of(1e-5 * RESPONSES, how)) ** 2 for how in ("set", "each"))
    assert whole.mean() == pytest.approx(1, rel=1e-5) and whole.mean(axis=(1, 2, 3, 4)).std() > 0.02
    np.testing.assert_allclose(each.mean(axis=(1, 2, 3, 4)), 1, rtol=1e-5)


def test_a_run_plays_the_realisations_in_order():
    numbered = np.arange(1, 41).reshape(40, 1, 1, 1, 1) * np.ones(24, complex)
    chain = harqsim.LdpcLink(**SLOT, channel=numbered, channel_normalisation="none").chain
    process = chain.start(4, 4, np.random.default_rng(0))
    steps = [process(n, amplitude_rows(0, 1), None).sinrs()[0, 0].reshape(4, 4) for n in range(12)]
    played = np.rint(np.sqrt(np.hstack(steps)))
    assert (np.diff(played) % 40 == 1).all() and len(set(played[:, 0])) > 1
    assert chain.channel.independent_slots < 15


def test_an_interval_allows_for_few_realisations():
    """The true BLER is that of flat Rayleigh fading. Each set has 30 of its gains."""
    rng, options = np.random.default_rng(0), {"snr": 8, "errors": 10**6, "workers": 1, "mcs": 10, "prbs": 1}
    (true,) = harqsim.bler(**options, channel="rayleigh:1", max_packets=6000).bler
    sets = list(rng.normal(scale=0.5**0.5, size=(20, 30, 1, 1, 1, 1, 2)) @ [1, 1j] * np.ones(12))
    frame = harqsim.bler(**options, channel=sets, channel_normalisation="none", max_packets=600)
    assert ((frame.bler_low < true) & (true < frame.bler_high)).sum() >= 18
    assert (abs(frame.bler - true) > 1.96 * math.sqrt(true * (1 - true) / 600)).sum() > 8


def test_a_table_knows_its_realisations(run):
    np.save("awgn.npy", RESPONSES)
    words = "measure --mcs 10 --prbs 2 --channel awgn.npy --snr 3 --workers 1 -o t.h5 --max-packets"
    assert "scaled together" in run(words, 16).stderr
    assert "independent realisations" in run(words, 32).stderr
    table = harqsim.load("t.h5")
    assert table.faded and table.runs[0].packets == 32 and table.link["rx_antennas"] == 2
    assert harqsim.link_of(table).settings() == table.link
    assert len(pickle.dumps(harqsim.LdpcLink(**SLOT, channel="awgn.npy"))) < RESPONSES.nbytes / 10
    assert "Give it again" in run("measure -o t.h5 --snr 4", status=2).stderr
    np.save("awgn.npy", RESPONSES[::-1])
    assert "another link" in run(words, 48, status=2).stderr
    run("simulate --channel awgn.npy --scheme ir --rounds 2 --mean-snr 3 --mcs 10 --prbs 2 --slots 200 --workers 1")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"channel": RESPONSES[:, 0, 0]}, "several ways.*rx antennas, layers"),
        ({"channel": RESPONSES[..., :12]}, "12 subcarriers, and --prbs 2 has 24"),
        ({"channel": RESPONSES.swapaxes(3, 4)}, "14 OFDM symbols or 1, subcarriers"),
        ({"channel": RESPONSES, "rx_antennas": 4}, "--rx-antennas is 4"),
        ({"channel": RESPONSES.swapaxes(1, 2)}, "--mimo-layers is 1"),
        ({"channel": RESPONSES, "doppler": 5}, "--doppler cannot change"),
        ({"channel": RESPONSES * np.nan}, "NaN"),
        ({"channel": RESPONSES * 0}, "only zeros"),
        ({"channel": (GAINS, 1e9 * DELAYS)}, "in seconds"),
        ({"channel": (GAINS, DELAYS.T)}, r"\(realisations, paths\)"),
        ({"channel": RESPONSES, "prbs": None, "mcs_table": "nr-1"}, "needs a slot"),
        ({"channel": "EPA5", "channel_normalisation": "each"}, "your own realisations"),
    ],
)
def test_bad_arrays_are_refused_with_the_layout(options, message):
    with pytest.raises(harqsim.InputError, match=message):
        harqsim.LdpcLink(**SLOT | options)


def test_no_file_is_unpickled(tmp_path):
    class Touch:
        def __reduce__(self):
            return open, (str(tmp_path / "ran"), "w")

    objects = np.full((2, 1, 1, 1, 24), Touch())
    np.save(tmp_path / "c.npy", objects)
    np.savez(tmp_path / "c.npz", h=objects)
    for name in "c.npy", "c.npz":
        with pytest.raises(harqsim.InputError):
            harqsim.LdpcLink(**SLOT, channel=str(tmp_path / name), doppler=5)
    assert not (tmp_path / "ran").exists()


def test_a_file_of_slots_of_format_1_is_a_channel():
    link = harqsim.LdpcLink(mcs=4, prbs=1, channel="EPA5")
    stored = link.with_options(channel=ROOT / "tests/data/slots-v1.h5", channel_normalisation="none")
    np.testing.assert_allclose(stored.chain.channel.responses(np.arange(2)), link.draw(5, 2).true_channel, atol=1e-5)

import json
import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from support import FIXTURES, logistic_link, logistic_per

import harqsim
from harqsim import Synthetic
from harqsim.channels.laws import get_fading
from harqsim.channels.snr_file import read_snrs
from harqsim.optimizer import confidence


def ratios(rows, **hints):
    return harqsim.from_frame(pd.DataFrame(rows, columns=["snr_db", "rho", "per"]), rate=2, **hints)


def exact(rhos=(0, 1), snrs=None):
    return [
        (snr, rho, logistic_per(rho, snr)) for rho in rhos for snr in (np.arange(0, 10, 0.05) if snrs is None else snrs)
    ]


def test_conditional_curves_give_what_their_joint_ones_do():
    conditional = [(snr, rho, per / logistic_per(0, snr) if rho else per) for snr, rho, per in exact()]
    frames = [
        harqsim.optimize(table, "layered") for table in (ratios(exact()), ratios(conditional, backtrack="conditional"))
    ]
    np.testing.assert_allclose(frames[0].throughput, frames[1].throughput, atol=1e-5)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (exact([0]) + exact([1], [3, 3.5, 4, 5]), "ρ = 1: the curve starts below"),
        (exact([1]) + exact([0], [5, 5.5, 6, 6.3]), "ρ = 0: the curve ends above"),
        (exact(snrs=[0, 5, 10]), "ρ = 0, 1: the curve falls by more than half"),
        (exact([0]) + [(snr + 6, 1, per) for snr, _, per in exact([1])], "--backtrack conditional"),
    ],
    ids=["top", "bottom", "gap", "not joint"],
)
def test_a_curve_that_does_not_cover_its_waterfall_is_named(rows, message):
    with pytest.warns(harqsim.HarqsimWarning, match=message):
        harqsim.optimize(ratios(rows), mean_snr=10)


def test_tables_that_cannot_give_an_answer(lte):
    for table, message in [
        (ratios(exact([1])), "no plain curve"),
        (ratios(exact(snrs=[0, 1])), "does not show"),
        (ratios(exact(snrs=[9, 10])), "does not show"),
        (ratios(exact([0])), "plain curve alone"),
        (replace(lte, link={**lte.link, "earlier_snr": [4]}), "--earlier-snr"),
    ]:
        with pytest.raises(harqsim.InputError, match=message):
            harqsim.optimize(table, "layered")
    with pytest.warns(harqsim.HarqsimWarning, match="layered is left out"):
        assert set(harqsim.optimize(ratios(exact([0]))).scheme) == {"ir"}
    with pytest.warns(harqsim.HarqsimWarning, match=r"no curve at ρ = 1\.875"):
        harqsim.optimize(replace(lte, runs=tuple(run for run in lte.runs if run.rho != 1.875)))


def test_fewer_levels_use_those_curves_alone(lte):
    thinned = replace(lte, levels=4, runs=tuple(run for run in lte.runs if run.rho % 0.9375 == 0))
    assert harqsim.optimize(lte, levels=4).equals(harqsim.optimize(thinned))


@pytest.mark.parametrize("scheme", ["layered", "aon", "fixed-outage"])
@pytest.mark.parametrize("suffix", ["csv", "json"])
def test_a_saved_policy_earns_what_the_optimizer_promised(lte, tmp_path, scheme, suffix):
    policy = harqsim.make_policy(lte, scheme, 4, 15)
    harqsim.save_policy(policy, tmp_path / f"p.{suffix}")
    assert harqsim.load_policy(tmp_path / f"p.{suffix}") == policy
    best, followed = (harqsim.optimize(lte, scheme, 4, 15, policy=given).iloc[0] for given in (None, policy))
    assert (followed.throughput, followed.loss) == pytest.approx((best.throughput, best.loss), abs=1e-6)


def test_a_policy_under_another_law():
    def both(scheme):
        policy = harqsim.make_policy(Synthetic(), scheme, 6, 25)
        return [
            harqsim.optimize(Synthetic(), scheme, 6, 9, fading="nakagami:2", policy=p).throughput[0]
            for p in (policy, None)
        ]

    followed, best = both("layered")
    assert followed == pytest.approx(best, abs=1e-6)
    followed, best = both("aon")
    assert 0.9 * best < followed < best - 1e-5


def test_a_policy_is_called_and_listed_consistently():
    policy = harqsim.make_policy(Synthetic(3, math.inf), rounds=3, levels=3)
    assert policy([-0.01, 0.01, 4.76, 4.78]).tolist() == [3, 2, 2, 1]  # one bit fits from 0 dB, and two from 4.77 dB
    ranges = harqsim.make_policy(Synthetic(), "aon", 4, 15)
    for row in ranges.to_frame().iloc[::17].itertuples():
        assert ranges(max(row.snr_from_db, -99), row.backlog, row.round) == row.rho


def test_version_1_policy_files_open():
    for suffix in "csv", "json":
        policy = harqsim.load_policy(FIXTURES / f"policy-v1.{suffix}")
        assert (policy.scheme, policy.rounds, policy([-1, 2, 6]).tolist()) == ("layered", 2, [3, 2, 1])


def test_a_policy_for_another_link_or_a_broken_one_is_refused(lte, tmp_path):
    policy = harqsim.make_policy(lte, rounds=2)
    for source, rounds, message in [(Synthetic(), 2, "another link"), (lte, 3, "up to 2 rounds")]:
        with pytest.raises(harqsim.InputError, match=message):
            harqsim.simulate(source, rounds=rounds, policy=policy)
    lines = (FIXTURES / "policy-v1.csv").read_text().splitlines()
    (tmp_path / "p.csv").write_text("\n".join(lines[:-1]))
    with pytest.raises(harqsim.InputError, match="do not join up"):
        harqsim.load_policy(tmp_path / "p.csv")
    (tmp_path / "p.json").write_text(
        json.dumps(json.loads((FIXTURES / "policy-v1.json").read_text()) | {"rate": "nan"})
    )
    with pytest.raises(harqsim.InputError, match="not a finite number"):
        harqsim.load_policy(tmp_path / "p.json")
    harqsim.save(lte, tmp_path / "t.csv")
    with pytest.raises(harqsim.InputError, match="not replaced"):
        harqsim.save_policy(policy, tmp_path / "t.csv")


def test_gains_and_targets_out_of_reach():
    row = harqsim.gains(Synthetic(decay=math.inf), 3, "one-shot", 1).iloc[0]
    assert row.mean_snr_db == pytest.approx(10 * math.log10((2**3.75 - 1) / -math.log(0.8)), abs=1e-3)
    assert row.gain_db == pytest.approx(0, abs=1e-3)
    missed = harqsim.gains(Synthetic(), 3.8)
    assert missed.gain_db.isna().all() and set(missed.note) == {"not reached"}


def test_the_envelope_switches_where_curves_cross():
    sources = {"slow": Synthetic(1, math.inf), "fast": Synthetic(3, math.inf)}
    best = harqsim.envelope(sources, "one-shot", 1, [20, 0, 10, 5])
    assert best.table.tolist() == ["slow", "slow", "fast", "fast"]
    assert best.switch_db.dropna().tolist() == pytest.approx([10 * math.log10(6 / math.log(3))], abs=1e-3)


def test_ergodic_capacity():
    assert harqsim.capacity(10).capacity[0] == pytest.approx(math.exp(0.1) * special.exp1(0.1) / math.log(2), abs=1e-5)
    assert harqsim.capacity(0, "none").capacity[0] == 1


@pytest.mark.slow
def test_confidence_intervals_match_the_spread_between_seeds(monkeypatch):
    monkeypatch.setattr(confidence, "RESAMPLINGS", 100)
    tables = [
        harqsim.measure(logistic_link(), levels=2, errors=50, min_per=5e-3, seed=seed, workers=1) for seed in range(120)
    ]
    for answer, value, low, high in [
        (lambda t, **o: harqsim.optimize(t, "layered", 3, 8, **o), "throughput", "throughput_low", "throughput_high"),
        (lambda t, **o: harqsim.gains(t, 1.5, "layered", 3, **o), "gain_db", "gain_low_db", "gain_high_db"),
    ]:
        spread = np.std([answer(table)[value][0] for table in tables], ddof=1)
        rows = pd.concat([answer(table, confidence=True) for table in tables[:4]])
        assert ((rows[low] < rows[value]) & (rows[value] < rows[high])).all()
        # Resampling errs on the wide side, by about a quarter. The spread has a standard error of 6.5 %.
        assert 1 - 3.5 * 0.065 < (rows[high] - rows[low]).mean() / 3.92 / spread < 1.39
    same, again, other = (answer(tables[0], confidence=True, seed=seed) for seed in (1, 1, 2))
    assert same.equals(again) and not same.equals(other)


@pytest.mark.parametrize("law", ["rayleigh", "nakagami:2.5", "rice:4", "lognormal:5", stats.weibull_min(2, scale=9)])
def test_a_laws_samples_follow_its_cdf_and_have_mean_one(law):
    fading = get_fading(law)
    samples = fading.sample(np.random.default_rng(0), 50_000)
    assert stats.kstest(samples, fading.cdf).pvalue > 1e-3
    assert abs(samples.mean() - 1) < 4 * samples.std() / len(samples) ** 0.5


@pytest.mark.parametrize(
    "content",
    [
        "-1.5\n2\n10.25",
        "-1.5, 2, 10.25",
        "\ufeffSNR (dB)\r\n\u22121,5\r\n\r\n2\r\n10,25\r\n",
        "Drive test 3, north\n# comment\nsnr\n-1.5\nNaN\n2\n1.025E+01\n",
        "time;SNR_dB\n08:00;-1,5\n08:01;2\n08:02;10,25\n".encode("utf-16"),
        "n,snr_db\n1,-1.5\n2,2\n3,10.25\n",
    ],
)
def test_a_fading_file_as_people_save_it(tmp_path, content):
    (tmp_path / "f").write_bytes(content.encode() if isinstance(content, str) else content)
    assert 10 * np.log10(read_snrs(str(tmp_path / "f"))) == pytest.approx([-1.5, 2, 10.25])


def test_fading_files_are_rescaled_and_checked(tmp_path):
    path = tmp_path / "f"
    np.savetxt(path, 33 + 10 * np.log10(stats.expon.ppf((np.arange(20_000) + 0.5) / 20_000)))
    frames = [harqsim.optimize(Synthetic(), mean_snr=[5, 15], fading=law) for law in ("rayleigh", f"file:{path}")]
    np.testing.assert_allclose(frames[0].throughput, frames[1].throughput, atol=1e-3)
    for text, message in (
        ("1\nx\n", "row 2"),
        ("snr\n#REF!\n2\n", "row 2"),
        ("1.5,2\n3,4\n", "several values"),
        ("snr\n", "no numbers"),
        ("1\n999\n", "row 2"),
    ):
        path.write_text(text)
        with pytest.raises(harqsim.InputError, match=message):
            get_fading(f"file:{path}")
    with pytest.raises(harqsim.InputError, match="not in dB"):
        get_fading(stats.norm(10, 3))

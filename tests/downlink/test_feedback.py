"""Late precoders and the reported rank, through the HARQ engine."""

import functools

import pytest

import harqsim

SLOT = {"downlink": True, "prbs": 4, "rx_antennas": 2}
RUN = {"scheme": "ir", "rounds": 4, "workers": 1}
pytestmark = pytest.mark.filterwarnings("ignore:The outer loop misses")


def simulated(precoder, doppler, **options):
    link = SLOT | {"mcs": 13, "tx_antennas": 4, "precoder": precoder, "channel": f"TDLA30-{doppler}"}
    return harqsim.simulate(**link | RUN | {"mean_snr": 0, "slots": 1500} | options).iloc[0]


@functools.cache
def family():
    links = [harqsim.LdpcLink(**SLOT, mcs=mcs, mimo_layers=layers) for layers in (1, 2) for mcs in (2, 9, 15)]
    return [harqsim.measure(link, errors=20, min_per=0.05, workers=1) for link in links]


def adapted(layers, mean_snr, **options):
    link = {"mimo_layers": layers, "tx_antennas": 2, "precoder": "pmi", "channel": "TDLA30-10"}
    run = RUN | {"link_adaptation": True, "mean_snr": mean_snr, "slots": 1000, "olla_step": 1}
    return harqsim.simulate(family(), **link | run | options)


def test_reports_gain_on_a_slow_channel_and_not_on_a_fast_one():
    random, pmi, svd = (simulated(precoder, 2) for precoder in ("random", "pmi", "svd"))
    assert random.throughput_high < pmi.throughput_low and pmi.throughput < svd.throughput
    random, svd = simulated("random", 300), simulated("svd", 300)
    assert svd.throughput < 1.1 * random.throughput
    assert simulated("svd", 300, cqi_period=1, cqi_delay=0).throughput_low > 1.1 * random.throughput


def test_report_timing_needs_something_that_reports():
    with pytest.raises(harqsim.InputError, match="pmi or svd"):
        simulated("random", 5, cqi_delay=1)


@pytest.mark.parametrize("drawn", [pytest.param(False, marks=pytest.mark.slow), True])
def test_auto_follows_the_better_rank(drawn):
    auto, one, two = (adapted(layers, [0, 30], drawn=drawn) for layers in ("auto", 1, 2))
    assert (
        auto.columns.drop("note", errors="ignore")[-1] == "mean_rank"
        and auto.mean_rank[0] < 1.3
        and auto.mean_rank[1] > 1.9
    )
    assert auto.throughput_mbps.tolist() == pytest.approx((auto.throughput * 2 * 132 * 4 / 1000).tolist())
    for row, fixed, layers in (0, one, 1), (1, two, 2):
        assert auto.throughput_low[row] <= fixed.throughput_high[row] * layers / 2
        assert auto.throughput_high[row] >= fixed.throughput_low[row] * layers / 2
    assert (auto.throughput < auto.capacity).all()


@pytest.mark.parametrize(
    ("options", "way_out"),
    [
        ({"mimo_layers": None}, "one of those numbers, or auto"),
        ({"scheme": "cbg"}, "use ir or chase"),
        ({"rx_antennas": 1}, "--rx-antennas 2 or more"),
    ],
)
def test_ranks_are_refused_with_the_way_out(options, way_out):
    with pytest.raises(harqsim.InputError, match=way_out):
        adapted("auto", 5, **options)


def test_auto_needs_two_ranks():
    with pytest.raises(harqsim.InputError, match="--mimo-layers 1,2"):
        harqsim.simulate(family()[:3], link_adaptation=True, mimo_layers="auto", channel="EPA5")

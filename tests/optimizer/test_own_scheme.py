"""A scheme that harqsim has never heard of, plugged in with one line."""

from support import assert_agrees, csv

from harqsim.optimizer.combining.effective_snr import ENERGY
from harqsim.optimizer.schemes import SCHEMES
from harqsim.optimizer.schemes.scheme import Scheme, SchemeRules, summed

TWICE = Scheme(
    lambda problem, mean, rounds: summed(ENERGY, problem, mean, [min(k, 2) for k in rounds]),
    lambda problem, *_: SchemeRules.on(problem, ENERGY)._replace(same_symbols=True, most_rounds=2),
)


def test_it_is_optimized_and_simulated(run, monkeypatch):
    monkeypatch.setitem(SCHEMES, "twice", TWICE)
    run("measure --message-bits 104 --symbols 64 --levels 1 --min-per 0.02 -o t.h5")
    frame = csv(run("simulate t.h5 --scheme twice,chase --rounds 4 --mean-snr 2 --cycles 4000 --format csv"))
    assert_agrees(frame, 0.01, 3.5 / 1.96)
    assert frame.expected_rounds[0] < 2 < frame.expected_rounds[1]

import harqsim


def test_a_link_keeps_its_class_and_what_its_maker_named():
    class Mine(harqsim.LdpcLink):
        pass

    link = Mine(mcs=4, prbs=2, channel="awgn", doppler=None)
    assert link.given_options() == {"code": "nr-ldpc", "mcs": 4, "prbs": 2, "channel": "awgn"}
    wider = link.with_options(prbs=4, channel="TDL-C", delay_spread=100, doppler=5)
    assert type(wider) is Mine and (link.symbols, wider.symbols) == (288, 576)
    assert wider.with_options(channel="EPA5").settings() == harqsim.LdpcLink(mcs=4, prbs=4, channel="EPA5").settings()
    assert type(link.resuming(link.settings())) is Mine

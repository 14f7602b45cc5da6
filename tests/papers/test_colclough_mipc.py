def test_with_the_network(tmp_path):
    """Ghosts raise the upper tail and t. The manual gives 8.0 and 7.5 %, where 6.5 % is wanted."""
    rates = false_edges(tmp_path, linked=True)
    assert rates["z below"] == pytest.approx(5, abs=1.5)
    # Three binomial errors of the 703 edges in each of 24 recordings, and of one group's t.
    for column, stated, edges in (("z above", 0.080, 24 * 703), ("t", 0.075, 703)):
        margin = 3 * (stated * (1 - stated) / edges) ** 0.5
        assert rates[column] / 100 == pytest.approx(stated, abs=margin)

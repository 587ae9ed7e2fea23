import sys

import pytest

from benchmarks import hylaa_peer, measuring, peers, scaling


def test_each_section_rewrites_only_its_own_part_of_the_page():
    page = peers.PAGE.read_text(encoding="utf-8")
    for name in ("machine", *peers.SECTIONS):
        before, after = peers.with_section(page, name, r"new \1 text").split("\nnew \\1 text\n")
        assert page.startswith(before) and page.endswith(after)
    with pytest.raises(ValueError, match="markers"):
        peers.with_section(page, "unheard-of", "")


def test_figures_have_three_digits():
    assert measuring.figures([["a", 1.5004], ["b", 1234.5]]).endswith("| a | 1.50 |\n| b | 1,234 |")


def test_peak_memory_is_the_commands_own():
    small, large = (measuring.process(sys.executable, "-S", "-c", f"x = b'x' * {size}") for size in (1, 10**8))
    assert small.megabytes < 50 and 95 < large.megabytes - small.megabytes < 110


def test_absent_peers_and_data_are_marked(tmp_path):
    (query,) = measuring.queries(scaling.heat_chain(20, scaling.INTERIORS["slices"]))
    assert hylaa_peer.run_hylaa(tmp_path, query, 0.1) is None
    assert hylaa_peer.against_hylaa(measuring.Setup(tmp_path, tmp_path)).count("data absent") == 4

import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest
import quimb.tensor as qtn
from helpers import quietly
from matrices import ising
from numpy.testing import assert_allclose

import quimb_svd as qs


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def test_text_and_html_show_what_matters():
    result = qs.svds(qs.operators.prescribed(6, [2, 1]), 3)
    for view in repr(result), result._repr_html_():
        assert view.count("certified") == result.certified == 2
        assert all(text in view for text in ("may be zero", "Largest bonds", "Converged"))


def test_views_are_short_and_keep_huge_values():
    assert len(repr(qs.svds(qtn.MPO_identity(6), 40)).splitlines()) < 25
    huge = qs.svds(qtn.MPO_product_operator([np.diag([1e100, 1])] * 5) * 2, 1)
    assert "2.00000000e+500" in repr(huge)


@pytest.mark.filterwarnings("ignore:Of 1 points")
def test_names_are_escaped():
    view = qs.eigsh(qtn.MPO_ham_heis(3, site_tag_id="<script>{}"), 1)._repr_html_()
    assert "&lt;script&gt;0" in view
    assert "<script>" not in view
    view = quietly(qs.scan, lambda name: None, ["<img>"])._repr_html_()
    assert "&lt;img&gt;" in view
    assert "<img>" not in view


@pytest.mark.parametrize("solve", [qs.svds, qs.eigsh])
def test_plot_shows_the_values(solve):
    result = solve(ising(12), 3)
    spectrum, history, bonds, convergence = result.plot().axes
    assert np.array_equal(spectrum.lines[0].get_ydata(), list(result)[-2])
    (bars,) = spectrum.containers[0].lines[2]
    heights = np.ptp(np.array(bars.get_segments())[..., 1], axis=1)
    assert_allclose(heights, 2 * result.value_errors, rtol=0, atol=1e-13)
    drawn = [line.get_ydata() for line in history.lines]
    assert_allclose(np.transpose(drawn), [record.values for record in result.history])
    assert convergence.get_yscale() == "log"
    assert list(bonds.lines[-1].get_ydata()) == result.V.bond_sizes()


@pytest.mark.parametrize("matrix", [np.zeros((4, 4)), np.eye(3)])
def test_plot_copes_with_trivial_results(matrix):
    figure = qs.svds(qs.operators.from_dense(matrix), 2).plot()
    figure.canvas.draw()
    assert len(figure.axes) == 4


def test_values_carry_their_charges():
    H = qtn.MPO_ham_heis(6, bz=0.1)
    result = qs.eigsh(H, 3)
    totals = [f"{charge.total:g}" for (charge,) in result.charges]
    assert len(set(totals)) == 2
    assert [x.get_text() for x in result.plot().axes[0].texts] == totals
    assert [line.split()[4] for line in repr(result).splitlines()[2:5]] == totals
    result = qs.svds(H, 2, sector=qs.Charge([0, 1], 1, 2))
    assert [x.get_text() for x in result.plot().axes[0].texts] == ["1 mod 2"] * 2


def test_a_sector_is_named_in_full():
    H = qtn.MPO_ham_ising(6, bx=0)
    sector = [qs.Charge(lambda n, site=site: [0, int(n == site)], site % 2) for site in range(4)]
    assert "In the sector with total charge 0, 1, 0, 1." in repr(qs.eigsh(H, 1, sector=sector))


@pytest.mark.parametrize(("k", "labels"), [(2, "w[0] w[1]"), (10, "w[0] w[3] w[6] w[9]")])
def test_the_lines_of_a_scan_have_a_legend(k, labels):
    (ax,) = qs.scan(lambda field: ising(4, field), [0.5, 1], k=k, which="SA").plot().axes
    assert [x.get_text() for x in ax.get_legend().get_texts()] == labels.split()


def test_show_and_draw_mark_the_block(capsys):
    V = qs.svds(ising(4), 2).V.move_block(2)
    V.show()
    assert "●─●─■─●" in capsys.readouterr().out
    tags, figure = set(V.tags), V.draw(return_fig=True)
    assert figure.axes[0].get_legend().get_texts()[0].get_text().strip() == "block, k=2"
    assert set(V.tags) == tags


def test_a_missing_extra_names_the_install_command(monkeypatch):
    result = qs.svds(ising(4), 2)
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    for call in result.plot, result.V.draw:
        with pytest.raises(ImportError, match=r"pip install.*\[plot\]"):
            call()


def test_progress_is_shown_only_when_asked_for(capsys):
    qs.svds(ising(8), 2)
    assert capsys.readouterr() == ("", "")
    qs.svds(ising(8), 2, progbar=True)
    assert "residual" in capsys.readouterr().err


def test_tags_and_indices_stay_text_in_the_view_of_a_block():
    V = qs.eigsh(qtn.MPO_ham_heis(4, site_tag_id="<img src=x>{}"), 1).V.reindex({"block": "<i>"})
    view = V._repr_html_()
    assert "&lt;img src=x&gt;0" in view and "<img" not in view and "<i>" not in view
    assert V.site_tag(0) in V.tags


def test_the_legend_has_tol_only_if_it_is_drawn():
    for options, drawn in ({}, True), ({"value_tol": 1e-6}, False):
        legend = qs.eigsh(ising(6), 1, **options).plot().axes[3].get_legend_handles_labels()[1]
        assert ("tol" in legend) == drawn

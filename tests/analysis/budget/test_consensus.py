"""Dark uncertainty, against closed forms, a brute-force integral and published figures."""

import json
from importlib.resources import files

import numpy as np
import openpyxl
import pytest
from scipy import stats

from bigg.analysis.budget.means import consensus
from bigg.analysis.fits.estimate import Estimate

CODATA_CORRELATIONS = (
    "a,b,r\nNIST-82,LANL-97,0.351\nHUST-05,HUST-09,0.134\nHUST-09,HUSTT-18,0.068\n"
)


@pytest.fixture
def combine(cli, tmp_path):
    def run(table, correlations=None, *options):
        (tmp_path / "table.csv").write_text(table, encoding="utf-8")
        if correlations:
            (tmp_path / "r.csv").write_text(correlations, encoding="utf-8")
            options += ("--correlations", "r.csv")
        return cli("combine", "table.csv", *options)

    return run


@pytest.fixture
def codata():
    text = (files("bigg.analysis.figures") / "determinations.csv").read_text(encoding="utf-8")
    return "\n".join(line for line in text.splitlines() if ",no," not in line)


def test_results_far_apart_give_students_interval():
    values = np.array([3.0, -1.0, 4.0, 10.0])
    found = consensus(values, 1e-8 * np.eye(4))
    expected = stats.t.interval(0.95, 3, values.mean(), stats.sem(values))
    assert found.value == pytest.approx(4.0)
    assert found.interval == pytest.approx(expected, rel=1e-5)


def test_an_error_that_all_share_is_not_averaged_away():
    found = consensus([0.0, 0.01, -0.01, 0.02, -0.02], 25 + 1e-4 * np.eye(5))
    assert found.u == pytest.approx(5, rel=1e-3)
    assert found.tau < 0.05


def test_correlated_results_agree_with_a_plain_double_integral():
    values = np.array([1.0, 4.0, -3.0, 2.0])
    covariance = np.array([[1, 0.8, 0, 0], [0.8, 4, 1, 0], [0, 1, 2, -0.5], [0, 0, -0.5, 9]])
    mu, density = np.linspace(-150, 150, 6001), 0
    for tau in np.geomspace(0.01, 300, 150):
        total = covariance + tau**2 * np.eye(4)
        prior = tau * np.sqrt(np.trace(np.linalg.matrix_power(total, -2)))
        density += tau * prior * stats.multivariate_normal(values, total).pdf(np.outer(mu, [1] * 4))
    share = (density.cumsum() - density / 2) / density.sum()
    low, less, median, more, high = np.interp([0.025, 0.158655, 0.5, 0.841345, 0.975], share, mu)

    found = consensus(values, covariance)
    assert (found.value, found.u) == pytest.approx((median, (more - less) / 2), abs=2e-3)
    assert found.interval == pytest.approx((low, high), abs=0.01)


def test_the_unit_and_the_origin_do_not_matter():
    values, covariance = np.array([1.0, 9.0]), np.array([[1, 0.3], [0.3, 2]])
    plain, tiny = (
        consensus(values, covariance),
        consensus(6e-11 + 1e-15 * values, 1e-30 * covariance),
    )
    assert (tiny.value - 6e-11) / 1e-15 == pytest.approx(plain.value)
    assert (tiny.u / 1e-15, tiny.tau / 1e-15) == pytest.approx((plain.u, plain.tau))


def test_the_codata_inputs_give_the_published_figures(combine, codata):
    found = json.loads(combine(codata, CODATA_CORRELATIONS, "--json")[1])
    assert found["least_squares"]["value"] == pytest.approx(6.6743004, abs=5e-8)
    assert found["least_squares"]["chi2"] == pytest.approx(195.68, abs=0.005)
    assert found["least_squares"]["dof"] == 15
    moments = found["dersimonian_laird"]
    assert (moments["value"], moments["u"]) == pytest.approx((6.67399, 0.00016), abs=5e-6)
    assert moments["tau"] == pytest.approx(0.000555, abs=5e-7)
    low, high = found["dark"]["interval"]
    assert low < found["dark"]["value"] - found["dark"]["u"] < 6.67408 < high


def test_the_printout_leads_with_a_disagreement(combine):
    text = combine("id,value,u\nA,10,1\nB,30,1\n")[1]
    assert text.index("disagree") < text.index("consensus  ") < text.index("least squares  ")
    text = combine("id,value,u\nA,10,1\nB,11,1\n")[1]
    assert "disagree" not in text
    assert text.index("least squares  ") < text.index("consensus  ")


def test_a_table_as_a_spreadsheet_saves_it_gives_the_same(combine):
    clean = combine("id,value,u\nA 1,10.5,0.5\n2,12.5,1\n", "a,b,r\nA 1,2,0.25\n", "--json")
    saved = "Results\r\n\r\nID;Value;u\r\nA 1 ;10,5;0,5\r\n2;12,5;1\r\n"
    assert combine(saved, "A;B;R\r\n2;A 1;0,25\r\nA 1;2;0,25\r\n", "--json")[:2] == clean[:2]
    assert clean[0] == 0


@pytest.mark.parametrize(
    "table",
    [
        "id,value,U,k\nA,10,1,2\nB,20,6,3",
        "id,value,U (k=2)\nA,10,1\nB,20,4",
        "id,value,u (%)\nA,10,5\nB,20,10",
        "id,value,u_rel/ppm\nA,10,50000\nB,20,100000",
        "id,value,u_r\nA,10,0.05\nB,20,0.1",
        "id,value,Expanded uncertainty in %,Coverage factor\nA,10,10,2\nB,20,20,2",
        "id,value,U,k,u,u (%)\nA,10,1,2,0.5,5\nB,20,4,2,2,10",
        "id,value,sigma\nA,10,0.5\nB,20,2",
    ],
)
def test_the_heading_of_an_uncertainty_means_what_it_says(combine, table):
    found = json.loads(combine(table, None, "--json")[1])["least_squares"]
    assert (found["value"], found["u"]) == pytest.approx((45 / 4.25, 4.25**-0.5))


@pytest.mark.parametrize(
    ("table", "options"),
    [
        ("year,lab,G_1e11,G_sigma_1e11,method\n1990,A,10,0.5,swing\n1990,B,20,2,servo", ()),
        ("Results of 2020\n\nName;Result;Remark\nA;10,00(50);\nB;20(2);new", ()),
        ("Lab\tG (10^-11)\tu_r (ppm)\nA\t1.000(50)e1\t7\nB\t(2.0 ± 0.2) × 10^1\t8", ()),
        ("Group,Mass,Mass error\nA,10,0.5\nB,20,2", ("--columns", "group,mass,mass error")),
        ("run,speed,speed_err\nA,10,0.5\nB,20,2", ()),
        ("Wer,Wann,Wert,Fehler\nA,1,10,0.5\nB,2,20,2", ("--columns", "Wer,Wert,Fehler")),
    ],
)
def test_a_table_is_taken_as_it_was_published(combine, table, options):
    found = json.loads(combine(table, None, "--json", *options)[1])
    assert found["ids"] == ["A", "B"]
    mean = found["least_squares"]
    assert (mean["value"], mean["u"]) == pytest.approx((45 / 4.25, 4.25**-0.5))


@pytest.mark.parametrize(
    ("table", "options", "complaint"),
    [
        ("id,G_old,G_new,u\nA,1,2,1\nB,2,3,1", (), "--columns"),
        ("id,G_1e11,sigma_1e15\nA,1,2\nB,2,3", ("--columns", "id,G_1e11,sigma_1e15"), "unit of"),
        ("id,value\nA,1.0(2)\nB,2", (), "line 3"),
        ("id;value\nA;987 ± 10\nB;1,034 ± 12", (), "line 3: the comma could mark"),
        ("id,value,u,unit\nA,1,1,m\nB,2,1,mm", (), "another unit"),
        ("id,value,u,tau_scale\nA,1,1,1\nB,2,1,0", (), "above 0"),
        ("id,value,u\nA,1,1\nB,2,1", ("--prior", "1"), "VALUE,U"),
        ("id,value\nA,6.1(1)e-11\nB,6.2(1)e-11", ("--prior", "6.1,0.001"), "table's unit"),
        ("id,value,u,tau_scale (ppm)\nA,1,1,40\nB,2,1,40", (), "values' unit"),
        ("id,value,U,k\nA,1 ± 1,2,2\nB,2 ± 1,2,2", (), "whether k applies"),
    ],
)
def test_a_table_that_could_be_misread_is_refused(combine, table, options, complaint):
    status, _, errors = combine(table, None, *options)
    assert status == 2
    assert complaint in errors


def test_nists_four_results_give_its_published_consensus(combine, tmp_path):
    """Schlamminger et al., Metrologia 63, 025012 (2026)."""
    table = """id,value,u (ppm),tau_scale
        1,6.673642,23.2,0.00192
        2,6.674021,30.3,0.00096
        3,6.672637,37.5,0.00384
        4,6.673636,93.9,0.00288"""
    pairs = "a,b,r\n1,2,0.42\n1,3,0.38\n1,4,0.12\n2,3,0.23\n2,4,0.23\n3,4,0.25"
    options = "--prior", "6.6743,0.0009", "--plot", "nist.png", "--json"
    found = json.loads(combine(table, pairs, *options)[1])
    assert (found["dark"]["value"], found["dark"]["u"]) == pytest.approx((6.67387, 38e-5), abs=3e-5)
    assert found["dark"]["taus"] == pytest.approx([724e-6, 508e-6, 2200e-6, 1020e-6], rel=0.15)
    assert found["degrees_of_equivalence"][2]["value"] == pytest.approx(-0.00124, abs=3e-5)
    assert (tmp_path / "nist.png").exists()


@pytest.mark.parametrize(
    ("table", "options"),
    [
        ("Values of G\nName,Kind,G (10⁻¹¹ m³)\nA,a b,6.672 4(3)\nB,c,6.674 0(4)", ()),
        (
            "Lab;Big G;Std. unc.\nA;6,6724;0,0003\nB;6,6740;0,0004",
            ("--columns", "Lab,Big G,Std. unc."),
        ),
        ("Lab,G ± U (k=2)\nA,6.6724 ± 0.0006\nB,6.6740 ± 0.0008", ("--columns", "Lab,G ± U (k=2)")),
        ("Lab;G\nA;6,672 4(3)\nB;6,674 ± 0,0004", ()),
        ("Lab,G,k\nA,6.6724 ± 0.0006,2\nB,6.6740 ± 0.0012,3", ()),
    ],
)
def test_spaces_within_cells_and_expanded_figures_after_plus_minus(combine, table, options):
    mean = json.loads(combine(table, None, *options, "--json")[1])["least_squares"]
    assert (mean["value"], mean["u"]) == pytest.approx((6.672976, 0.00024))


def test_without_dark_errors_a_prior_is_one_more_result():
    found = consensus([1.0, 3.0], np.diag([1.0, 1.0]), [1e-6, 1e-6], Estimate(5.0, 1.0))
    assert (found.value, found.u) == pytest.approx((3.0, 3**-0.5), rel=1e-3)
    assert found.u_differences == pytest.approx([(2 / 3) ** 0.5] * 2, rel=1e-3)


@pytest.mark.parametrize("headings", ["U,x", "u (95 %),x", "u,k", "u_A,u_B", "u (g),x", "u,sigma"])
def test_an_ambiguous_uncertainty_is_refused(combine, headings):
    status, _, errors = combine(f"id,value,{headings}\nA,10,1,2\nB,20,4,2")
    assert status == 2
    assert "standard uncertaint" in errors


@pytest.mark.parametrize(
    ("rows", "correlations", "complaint"),
    [
        ("A,1,1", None, "at least two"),
        ("A,1,1\nA,2,1", None, "line 3: 'A' is on line 2"),
        ("A,1,1\nB,2,0", None, "line 3: u is 0"),
        ("A,1,1\nB,2,1\nTotal,3,2", None, "line 4: 'Total' looks like a summary"),
        ("A,1,1\nB,,1", None, "line 3"),
        ("A,1,1\nB,2,1", "A,C,0.1", "no result 'C'"),
        ("A,1,1\nB,2,1", "A,B,35", "from -1 to 1"),
        ("A,1,1\nB,2,1", "A,B,0.1\nB,A,0.2", "both r = 0.1 and 0.2"),
        ("A,1,1\nB,2,1\nC,3,1", "A,B,0.9\nB,C,0.9", "contradict"),
    ],
)
def test_a_bad_table_is_refused_with_its_cause(combine, rows, correlations, complaint):
    status, _, errors = combine(
        f"id,value,u\n{rows}\n", correlations and f"a,b,r\n{correlations}\n"
    )
    assert status == 2
    assert complaint in errors


@pytest.mark.parametrize("shown", ["General", "0%", "0.000 %"])
def test_a_workbooks_percent_cell_is_not_taken_a_hundred_times_too_small(cli, tmp_path, shown):
    book = openpyxl.Workbook()
    for row in [("id", "value", "u (%)"), ("a", 100, 0.02), ("b", 100, 0.02)]:
        book.active.append(row)
    book.active["C2"].number_format = book.active["C3"].number_format = shown
    book.save(tmp_path / "table.xlsx")
    status, out, error = cli("combine", "table.xlsx", "--json")
    if shown == "General":
        assert json.loads(out)["least_squares"]["u"] == pytest.approx(0.02 / 2**0.5)
    else:
        assert status == 2 and "ambiguous" in error

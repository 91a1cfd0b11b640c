import json
import pickle

import pytest

from bigg import analyze
from bigg.core.errors import InputError
from bigg.core.printout import concise


@pytest.mark.parametrize(
    ("value", "u", "text"),
    [
        (6.6743, 0.00015, "6.67430(15)"),
        (6.6743, 0.0000996, "6.67430(10)"),
        (-54.235, 0.0012, "-54.2350(12)"),
        (96.27, 3.14, "96.3(3.1)"),
        (-0.2, 123.4, "0(120)"),
        (6.6743, 0.0, "6.674300000(0)"),
        (6.6743, 1e-15, "6.674300000(0)"),
    ],
)
def test_concise_notation(value, u, text):
    assert concise(value, u) == text


def test_the_json_has_the_fixed_keys_and_the_settings_but_not_the_truth(campaign):
    run = campaign({"twin.G": 7.1234e-11}, servo=31.172e-9, cavendish=31.173e-9)
    text = json.dumps(analyze(run, estimator="balance").to_json(), allow_nan=False)
    tree = json.loads(text)
    assert (tree["uid"], tree["mode"], tree["blinded"]) == (run.uid, "both", False)
    for part in (tree["servo"], tree["cavendish"]):
        assert {"value", "u", "u_a"} <= part["G"].keys()
        assert {"value", "u", "sd", "n"} <= part["torque_difference"].keys()
        assert {"name", "u_relative", "value", "u", "source"} <= part["budget"][0].keys()
    assert list(tree["servo"]["gradients"]) == ["k12", "k13", "k23"]
    assert "gradients" not in tree["cavendish"]
    assert tree["settings"]["analysis"]["estimator"] == "balance"
    assert "7.1234" not in text


def test_text_and_html_show_the_figures_and_keep_a_users_text_as_text(campaign):
    source = "<b>[red]Cert & 7[/red]</b>"
    result = pickle.loads(pickle.dumps(analyze(campaign({"budget.bridge.source": source}))))
    for page in (str(result), result._repr_html_()):
        for part in (
            "6.67430(17)",
            "31.17200(30)",
            "k13",
            "u_a 9.6 ppm",
            "Simulated",
            "placeholder",
        ):
            assert part in page
    assert source in str(result)
    assert "&lt;b&gt;[red]Cert &amp; 7[/red]" in result._repr_html_()
    assert "Simulated" not in str(analyze(campaign(bench="hardware")))


def test_every_kind_of_result_prints(campaign):
    empty = {"masses.sources_removed": True}
    both = {"servo": 31.172e-9, "cavendish": 31.173e-9}
    backgrounds = [campaign(empty, servo=1e-12, cavendish=2e-12), campaign(empty, servo=0.0)]
    assert "servo − Cavendish" in str(analyze(campaign(**both)))
    assert "is the background" in str(analyze(backgrounds))
    everything = analyze([campaign(**both), campaign(), *backgrounds])
    assert "2 campaigns" in str(everything)
    assert len(json.loads(json.dumps(everything.to_json(), allow_nan=False))["weights"]) == 3


def test_wrong_arguments_get_a_sentence(campaign):
    with pytest.raises(InputError, match="at least one run"):
        analyze([])
    with pytest.raises(InputError, match="estimator"):
        analyze(campaign(), estimator="median")

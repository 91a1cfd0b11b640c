import pytest

from bigg import analyze, load_config
from bigg.analysis.forecast import forecast
from bigg.core.config.render import to_toml
from bigg.core.errors import InputError

BOTH = {"servo": 31.172e-9, "cavendish": 31.172e-9}


def with_effects(*entries, **settings):
    return {"effects": list(entries), **settings}


def line(result, name):
    return next((each for each in result.budget if each.name == name), None)


@pytest.mark.parametrize(
    ("size", "factor"),
    [
        ({"relative": {"value": 1e-3, "u": 1e-5}}, 1 / 1.001),
        ({"torque": {"value": 31.172e-12, "u": 31.172e-14}}, 0.999),
    ],
)
def test_an_effect_corrects_g_and_is_a_line_under_its_name(campaign, size, factor):
    result = analyze(campaign(with_effects({"name": "leak", "source": "run 3f2a", **size})))
    assert result.G.value == pytest.approx(factor * analyze(campaign()).G.value, rel=1e-12)
    assert line(result, "leak").u_relative == pytest.approx(1e-5, rel=2e-3)
    assert line(result, "leak").source == "run 3f2a"
    assert [each.name for each in result.corrections] == ["leak"]


def test_it_gives_what_the_built_in_correction_gives(campaign):
    torque = {"value": 2e-12, "u": 1e-13}
    own = analyze(campaign(with_effects({"name": "empty carousel", "torque": torque})))
    built_in = analyze(campaign({"corrections.background": {"enabled": True, "torque": torque}}))
    assert own.G == built_in.G


def test_its_degrees_of_freedom_reach_the_result(campaign):
    entry = {"name": "leak", "relative": {"value": 0, "u": 1e-4, "dof": 4}}
    result = analyze(campaign(with_effects(entry)))
    assert result.G.dof == pytest.approx(4 * (result.G.u / result.G.value / 1e-4) ** 4)


def test_it_keeps_to_its_modes_and_is_one_error_in_all_of_them(campaign):
    entry = {"name": "leak", "relative": {"value": 1e-4, "u": 1e-4}}
    shared, plain = analyze(campaign(with_effects(entry), **BOTH)), analyze(campaign(**BOTH))
    assert shared.difference.u == pytest.approx(plain.difference.u, rel=1e-3)
    only = analyze(campaign(with_effects(entry | {"modes": ["Servo"]}), **BOTH))
    assert line(only.methods["servo"], "leak")
    assert only.methods["cavendish"].G == plain.methods["cavendish"].G


def test_campaigns_share_its_error_unless_their_ids_differ(campaign):
    def u_of_mean(*ids):
        entries = ({"name": "leak", "id": id, "relative": {"value": 0, "u": 1e-2}} for id in ids)
        G = analyze([campaign(with_effects(each)) for each in entries]).G
        return G.u / G.value

    assert u_of_mean(None, None) == pytest.approx(1e-2, rel=1e-3)
    assert u_of_mean("May", "June") == pytest.approx(1e-2 / 2**0.5, rel=1e-3)


def test_a_law_follows_its_setting(campaign):
    entry = {"name": "bias", "relative": 1e-4, "setting": "actuator.bias", "power": 2, "at": 30}
    (found,) = analyze(campaign(with_effects(entry, **{"actuator.bias": 15}))).corrections
    assert found.relative == pytest.approx(-0.25e-4, rel=1e-3)


def test_the_square_of_the_frequency_is_counted_once(campaign):
    entry = {"name": "cables", "relative": {"value": 0, "u": 2e-6}, "at": 1000}
    entry |= {"setting": "actuator.frequency", "power": 2}
    assert line(analyze(campaign(bench="hardware")), "voltmeter bandwidth")
    measured = analyze(campaign(with_effects(entry), bench="hardware"))
    assert not line(measured, "voltmeter bandwidth")
    assert not any("bandwidth" in each for each in measured.warnings)


def test_an_unrecorded_channel_or_a_name_counted_twice_is_refused(campaign):
    with pytest.raises(InputError, match="no readings of the channel tilt_rad"):
        analyze(campaign(with_effects({"name": "tilt", "channel": "tilt_rad", "coefficient": 1})))
    twice = with_effects({"name": "disc", "relative": 1e-3}, **{"corrections.disc.enabled": True})
    with pytest.raises(InputError, match="counted twice"):
        analyze(campaign(twice))


def test_a_forecast_counts_the_effects_that_need_no_readings():
    tilt = {"name": "tilt", "channel": "tilt_rad", "coefficient": 4e-5}
    leak = {"name": "leak", "relative": {"value": 0, "u": 1e-4}}
    found = forecast(load_config(settings=with_effects(tilt, leak)), "cavendish", 86400)
    assert line(found, "leak").u_relative == pytest.approx(1e-4)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "needs one of .* and has none"),
        ("relative = 1e-4\ntorque = 1e-12", "has torque and relative"),
        ("coefficient = 1e-4", "needs a channel"),
        ('relative = 1e-4\nchannel = "x"', "takes no channel"),
        ("relative = 100", r"line 3: effects\.0\.relative\.value cannot be 100"),
        ("relative = 1e-4\npower = 2", "needs relative, setting, power and at"),
        ('relative = 1e-4\nmodes = ["free"]', "'servo', 'cavendish' or"),
        ("relativ = 1e-4", "the nearest is effects.relative"),
        ('relative = 0\n[[effects]]\nname = "leak"\ntorque = 0', "two effects are named leak"),
        ('relative = 0\n[[effects]]\nname = "Bridge"\ntorque = 0', "has a line of that name"),
    ],
)
def test_a_table_that_is_not_one_clear_effect_is_refused(tmp_path, text, message):
    (tmp_path / "lab.toml").write_text(f'[[effects]]\nname = "leak"\n{text}\n')
    with pytest.raises(InputError, match=message):
        load_config(tmp_path / "lab.toml")


@pytest.mark.parametrize("only_set", [False, True])
def test_printed_settings_load_again_and_take_a_further_table(tmp_path, only_set):
    entry = {"name": 'a "b"', "channel": "x", "coefficient": {"value": 1e-5, "u": 1e-7, "dof": 9}}
    for entries in ([], [entry]):
        config = load_config(settings=with_effects(*entries))
        text = to_toml(config, only_set) + '[[effects]]\nname = "more"\nrelative = "0,0001"\n'
        (tmp_path / "lab.toml").write_text(text, encoding="utf-8")
        *same, more = load_config(tmp_path / "lab.toml").effects
        assert (tuple(same), more.relative.value) == (config.effects, 1e-4)

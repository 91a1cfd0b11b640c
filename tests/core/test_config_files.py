"""Configuration files and settings as people type them."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bigg.core.config import load_config, revise
from bigg.core.errors import InputError

CLEAN = """# Gains for 20 °C, in nN m per ″
bench = "twin"
[servo]
ki = 0.025
[schedule]
dwell = "1.5 h"  # long
[analysis]
estimator = "balance"
exclude = [3, 5]
[twin]
G = 6.5e-11
drift = -1e-16
"""


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8", settings=()):
        file = tmp_path / "run.toml"
        file.write_bytes(text.encode(encoding, "replace"))
        return load_config(file, settings)

    return load


def test_the_clean_file(load):
    config = load(CLEAN)
    assert (config.servo.ki, config.schedule.dwell, config.twin.G) == (0.025, 5400, 6.5e-11)
    assert config.analysis.exclude == (3, 5)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r", "\r\r\n"])
def test_encodings_and_line_ends(load, encoding, line_end):
    assert load(CLEAN.replace("\n", line_end), encoding) == load(CLEAN)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ('"balance"', "“balance”"),
        ('"balance"', "„Balance“  # „so“"),
        ('"balance"', '"balance”'),
        ('"balance"', "‘balance’"),
        ('"1.5 h"', '"1,5 h"'),
        ("0.025", "0,025"),
        ("0.025", '"0,025"'),
        ("6.5e-11", "6,5E-11"),
        ("-1e-16", "−1e−16"),
        ("[servo]\nki =", "[Servo]\nKI\xa0="),
        ("G =", "sync_needs_output = FALSE\ng ="),
    ],
)
def test_slips_whose_meaning_is_plain(load, old, new):
    assert load(CLEAN.replace(old, new)).recorded() == load(CLEAN).recorded()


def test_commas_and_quotes_are_left_alone_in_text_and_lists(load):
    source = "“B” = 1,5; l’an TRUE"
    config = load(
        f'budget.bridge = {{ value = 1,5e-6, u = 0,000002, source = "{source}" }}\n{CLEAN}'
    )
    assert (config.budget.bridge.value, config.budget.bridge.u) == (1.5e-6, 2e-6)
    assert config.budget.bridge.source == source
    assert load(CLEAN.replace("[3, 5]", "[3,5]")) == load(CLEAN)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.025", "1,025", "line 4: servo.ki cannot be '1,025', which could mean 1.025 or 1025"),
        ("0.025", "-1", "line 4: servo.ki cannot be -1"),
        ("0.025", "0.025 mN", "line 4: cannot read 'ki = 0.025 mN'"),
        ("0.025", "", "line 4: cannot read 'ki ='"),
        ("0.025", "1\nki = 2", "line 5: cannot read 'ki = 2' .cannot overwrite"),
        ("0.025", "1\nKi = 2", "line 5: servo.ki is given twice"),
        ("[twin]", "[servo]", "line 10: cannot read .* twice"),
        ("ki = 0.025", "ki: 0,025", "line 4: cannot read"),
        ('"balance"', "balance", "line 8: cannot read"),
        ("# Gains", "```toml\n#", "line 1: cannot read"),
        ("[twin]", "[" + "a." * 2000 + "a]", "too deeply"),
        ("G =", '"a" . ' * 50_000 + "G =", "too deeply"),
        ("[3, 5]", "{a.a.a.a.a.a.a.a.a.a = " * 200 + "1" + "}" * 200, "too deeply"),
        (
            "dwell",
            "dwel",
            "line 6: There is no setting schedule.dwel; the nearest is schedule.dwell",
        ),
        ('"balance"', '"balance', "line 8: cannot read"),
        ("# long", "#" * 10**7, "larger than the limit of 10 MB"),
        ("[twin]", "[a.b.c.d.e.f.g.h.i.j]\n" * 60_000, "dots and brackets"),
        ("[3, 5]", "[" * 5000, "too deeply"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals_name_file_line_and_cause(load, old, new, message):
    with pytest.raises(InputError, match=rf"run\.toml.*{message}"):
        load(CLEAN.replace(old, new))


def test_settings_get_the_same_care_and_the_last_word(load):
    typed = ["Servo.KI=9", "servo.ki = 0,025", "schedule.dwell=“1,5 h”", "twin.g=6.5e-11"]
    typed += ["analysis.estimator=BALANCE", "analysis.exclude=3,5", "twin.drift=−1e-16"]
    assert load("[servo]\nki = 7", settings=typed) == load(CLEAN)
    assert load_config(settings=["analysis.exclude=4"]).analysis.exclude == (4,)
    with pytest.raises(InputError, match=r"^servo\.ki cannot be -1"):  # The file is not at fault.
        load(CLEAN, settings=["servo.ki=-1"])
    with pytest.raises(InputError, match="too deeply"):
        load_config(settings=["a." * 2000 + "a=1"])


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(at=st.integers(0, len(CLEAN)), junk=st.text("\"'[]{}=,.#\\\n “x0\0", min_size=1, max_size=3))
def test_damage_never_gives_a_traceback(tmp_path_factory, at, junk):
    file = tmp_path_factory.mktemp("damaged") / "run.toml"
    file.write_bytes((CLEAN[:at] + junk + CLEAN[at:]).encode())
    try:
        config = load_config(file)
    except InputError as error:
        assert "\n" not in str(error)
    else:
        assert config.bench == "twin"


def test_a_loaded_configuration_changes_only_the_keys_that_it_states():
    run = load_config(None, {"masses.gamma": 50, "budget.bridge": {"value": 3e-6, "u": 2e-6}})
    given = load_config(None, {"analysis.exclude": [3], "budget.bridge.u": 1e-6})
    revised = revise(run, given, "schedule.dwell=20min")
    assert (revised.masses.gamma, revised.analysis.exclude) == (50, (3,))
    assert (revised.budget.bridge.value, revised.budget.bridge.u) == (3e-6, 1e-6)
    assert revised.schedule.dwell == 1200


def test_a_configuration_shows_only_what_was_stated():
    config = load_config(settings={"schedule.dwell": "20min"})
    assert repr(config) == "Config(schedule=Schedule(dwell=1200.0))"
    assert config.to_json()["schedule"]["move"] == 60


@pytest.mark.parametrize("dwells", [np.array([3, 4]), range(3, 5), {3, 4}])
def test_a_list_may_be_any_collection(dwells):
    assert load_config(settings={"analysis.exclude": dwells}).analysis.exclude == (3, 4)


def test_keys_in_the_place_of_a_file_are_refused():
    with pytest.raises(InputError, match="give single keys"):
        load_config({"servo.kp": 1.2})

import pytest

from bigg import load_config
from bigg.core.config.base import Measured
from bigg.core.errors import InputError


def test_a_measured_figure_is_a_number_or_a_table():
    assert Measured.model_validate(0.05) == Measured(value=0.05, u=0, dof=None)
    assert Measured.model_validate({"value": 1, "u": 0.1, "dof": 4}).dof == 4


def test_a_bare_number_is_the_value_and_a_later_setting_adds_to_it():
    bridge = load_config(settings=["budget.bridge=0,00003", "budget.bridge.dof=8"]).budget.bridge
    assert (bridge.value, bridge.u, bridge.dof) == (3e-5, 6e-6, 8)


@pytest.mark.parametrize("text", ["true", "many", "{ u = -1 }", "{ dof = 0 }"])
def test_what_is_no_figure_is_refused_by_its_key(text):
    with pytest.raises(InputError, match=r"budget\.bridge"):
        load_config(settings=[f"budget.bridge={text}"])

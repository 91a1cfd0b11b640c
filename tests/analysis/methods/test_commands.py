import json

import pytest

from bigg.analysis.exchange import write_folder


def test_masses_gives_the_reference_torque_from_a_file(cli, tmp_path):
    shapes = {"source": (11, 0.059, 0.115, 0.214), "test": (1.2, 0.0275, 0.055, 0.12)}
    (tmp_path / "nominal.toml").write_text(
        "".join(
            f"[[masses.{kind}]]\nmass={mass}\nradius={radius}\nheight={height}\n"
            f"x={pitch * x}\ny={pitch * y}\n"
            for kind, (mass, radius, height, pitch) in shapes.items()
            for x, y in ((1, 0), (0, 1), (-1, 0), (0, -1))
        )
    )
    shown = json.loads(cli("masses", "--config", "nominal.toml", "--json")[1])
    assert shown["gamma"] == pytest.approx(2 * 238.8842820, rel=1e-8)
    assert (shown["angle_ccw"], shown["angle_cw"]) == pytest.approx((18.79077, -18.79077), abs=1e-4)
    assert len(shown["sensitivities"]["source"]) == 4
    turned = json.loads(cli("masses", "--config", "nominal.toml", "--angle", -30, "--json")[1])
    assert turned["torque_per_G"] == pytest.approx(-176.3194762, rel=1e-8)

    text = (tmp_path / "nominal.toml").read_text()
    (tmp_path / "close.toml").write_text(text.replace("0.214", "0.2"))
    status, _, error = cli("masses", "--config", "close.toml")
    assert status == 2
    assert "overlap" in error


@pytest.fixture
def folders(quiet, tmp_path):
    for seed in (1, 2):
        write_folder(quiet({"twin.noise": 1}, mode="cavendish", seed=seed), tmp_path / f"run{seed}")


def test_analyze_combines_campaigns_and_leaves_out_what_it_is_told(cli, folders):
    shown = json.loads(cli("analyze", "run1", "run2", "--json")[1])
    assert (shown["dof"], len(shown["campaigns"])) == (1, 2)
    assert "χ²" in cli("analyze", "run1", "run2")[1]
    shown = json.loads(cli("analyze", "run1", "--exclude", "1-2, 9", "--json")[1])
    assert [each["number"] for each in shown["exclusions"]] == [1, 2, 9]
    for arguments, message in (
        (["run1", "--exclude", "0"], "count them from 1"),
        (["run1", "run2", "--exclude", "1"], "which campaign"),
        (["run1", "run1"], "given twice"),
    ):
        status, _, error = cli("analyze", *arguments)
        assert status == 2
        assert message in error
    assert "is not blind" in cli("unblind", "run1", "--yes")[2]


def test_a_calibration_given_to_import_or_export_reaches_the_voltages(cli, quiet, tmp_path):
    def G(*arguments):
        return json.loads(cli("analyze", *arguments, "--json")[1])["G"]["value"]

    write_folder(quiet(mode="servo", duration="2h"), tmp_path / "taken")
    first, second = (f"--set=voltmeter{n}.calibration=1.001" for n in (1, 2))
    assert cli("import", "taken", first)[0] == 0
    assert cli("export", "latest", "--out", "copy", second)[0] == 0
    assert G("copy") / G("taken", first, second) == pytest.approx(1, abs=1e-9)
    assert G("copy") / G("taken") == pytest.approx(1.001**2 / (1 + 1 / 36**2), abs=1e-7)

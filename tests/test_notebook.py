"""The example notebook and the shell's extension, in a real Jupyter kernel."""

import json
import os
from pathlib import Path

import pytest
from jupyter_client.manager import start_new_kernel

import bigg

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("notebook")]

ROOT = Path(__file__).parents[1]
TRUE_G = 6.6743e-11


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("notebook")


@pytest.fixture(scope="module")
def execute(folder):
    """Runs a cell, and returns what it printed and showed. One kernel serves all tests."""
    kept = {name: value for name, value in os.environ.items() if "BIGG_" not in name}
    kept.pop("MPLBACKEND", None)
    own = {"IPYTHONDIR": str(folder / "ipython"), "BIGG_ENVELOPES": str(folder / "envelopes")}
    manager, kernel = start_new_kernel(startup_timeout=300, cwd=folder, env=kept | own)

    def execute(cell):
        messages = []
        reply = kernel.execute_interactive(cell, output_hook=messages.append, timeout=900)
        assert reply["content"]["status"] == "ok", "\n".join(reply["content"]["traceback"])
        contents = [message["content"] for message in messages]
        shown = {kind: data for x in contents for kind, data in x.get("data", {}).items()}
        return shown | {"printed": "".join(x.get("text", "") for x in contents)}

    yield execute
    kernel.stop_channels()
    manager.shutdown_kernel()


def test_the_notebook_goes_from_a_campaign_to_its_archive(execute, folder):
    notebook = json.loads((ROOT / "examples/campaign.ipynb").read_text("utf-8"))
    cells = ["".join(cell["source"]) for cell in notebook["cells"] if cell["cell_type"] == "code"]
    first, plot, *results, _ = map(execute, cells)
    assert "image/png" in plot
    assert all("text/html" in shown for shown in (first, *results))

    saved = json.loads((folder / "paper/result.json").read_text("utf-8"))
    uncorrected = bigg.analyze(1, store=folder / "bigg-data").G
    assert TRUE_G - uncorrected.value > 5 * uncorrected.u
    assert abs(saved["G"]["value"] - TRUE_G) < min(3 * saved["G"]["u"], TRUE_G - uncorrected.value)
    assert [cut["number"] for cut in saved["campaigns"][0]["exclusions"]] == [3]
    assert bigg.analyze(folder / "archive").G.value == saved["G"]["value"]
    assert "corrected by the audit" in (folder / "paper/report.html").read_text("utf-8")


def test_the_extension_opens_the_bench_and_shows_live_plots(execute, folder):
    (folder / "lab.toml").write_text("servo.kp = 1.25")
    execute("%env BIGG_CONFIG=lab.toml\n%env BIGG_STORE=elsewhere\n%load_ext bigg.shell")
    execute("assert bench.config.servo.kp == 1.25 and db.store.root.name == 'elsewhere'")
    live = execute('RE(g_run(bench, "cavendish", "3h"));')
    assert "image/png" in live and "G so far" in live["printed"]
    assert "<table>" in execute("live.running.result")["text/html"]

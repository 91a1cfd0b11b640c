"""The example notebook, in a real Jupyter kernel."""

import json
from pathlib import Path

from jupyter_client.manager import start_new_kernel

import bigg

ROOT = Path(__file__).parents[1]
TRUE_G = 6.6743e-11


def shown_by(cells, folder, environment):
    """Return the MIME types in which each cell shows its value."""
    manager, kernel = start_new_kernel(cwd=folder, env=environment)
    try:
        shown = []
        for cell in cells:
            messages = []
            reply = kernel.execute_interactive(cell, output_hook=messages.append, timeout=900)
            assert reply["content"]["status"] == "ok", "\n".join(reply["content"]["traceback"])
            shown.append({kind for x in messages for kind in x["content"].get("data", ())})
        return shown
    finally:
        kernel.stop_channels()
        manager.shutdown_kernel()


def test_the_notebook_goes_from_a_campaign_to_its_archive(tmp_path, environment):
    notebook = json.loads((ROOT / "examples/campaign.ipynb").read_text("utf-8"))
    cells = ["".join(cell["source"]) for cell in notebook["cells"] if cell["cell_type"] == "code"]
    del environment["MPLBACKEND"]
    first, plot, *results, _ = shown_by(cells, tmp_path, environment)
    assert "image/png" in plot
    assert all("text/html" in shown for shown in (first, *results))

    saved = json.loads((tmp_path / "paper/result.json").read_text("utf-8"))
    uncorrected = bigg.analyze(1, store=tmp_path / "bigg-data").G
    assert TRUE_G - uncorrected.value > 5 * uncorrected.u
    assert abs(saved["G"]["value"] - TRUE_G) < min(3 * saved["G"]["u"], TRUE_G - uncorrected.value)
    assert [cut["number"] for cut in saved["campaigns"][0]["exclusions"]] == [3]
    assert bigg.analyze(tmp_path / "archive").G.value == saved["G"]["value"]
    assert "corrected by the audit" in (tmp_path / "paper/report.html").read_text("utf-8")

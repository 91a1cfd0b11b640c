"""A log is read by its codes. One that was stored without them gets them from its sentences."""

import pandas as pd

from bigg.analysis.reduction.dwells import breaks_before
from bigg.analysis.reduction.run_data import with_codes

OLD = [
    ("fault", "reports error 1024 (calibration needed)", "ill_health"),
    ("fault", "reports error 8 (syntax error)", "fault"),
    ("recovery", "all is set up again; the step starts afresh", "set_up_again"),
    ("recovery", "all is set up again; the run goes on", "set_up_again"),
    ("recovery", "answers again", "recovery"),
    ("end", "voltmeter1: reports error 1 (hardware error)", "end"),
]


def test_old_sentences_get_their_codes():
    log = pd.DataFrame(OLD, columns=["kind", "message", "code"])
    assert list(with_codes(log.drop(columns="code"))["code"]) == list(log["code"])


def test_a_stored_code_holds_whatever_the_sentence_says():
    rows = [
        {"time_s": 5.0, "message": "all is set up again"},  # From before an upgrade.
        {"time_s": 15.0, "message": "all is set up again", "code": "recovery"},
        {"time_s": 25.0, "message": "reworded", "code": "set_up_again"},
    ]
    log = with_codes(pd.DataFrame(rows).assign(kind="recovery"))
    assert list(breaks_before(log, pd.DataFrame({"start_s": [0, 10, 20, 30]}))) == [0, 1, 1, 2]

import numpy as np
import pytest

from rx_anomaly.core.review.outlook import Outlook


@pytest.mark.parametrize(
    ("verdicts", "so_far", "to_come"),
    [
        ("", "No verdicts yet", "Probably none in the next 30."),
        ("ny" + "n" * 9, "1 found in 11 looks, 1 in the last 10", "Probably none in the next 30."),
        ("y" + "n" * 10, "1 found in 11 looks, 0 in the last 10", "Audit to count what it missed."),
        ("n" * 11, "0 found in 11 looks, 0 in the last 10", "Add it to teach the list."),
    ],
)
def test_it_offers_the_audit_only_after_ten_looks_without_a_find(verdicts, so_far, to_come):
    found = np.cumsum([own == "y" for own in verdicts], dtype=int)
    outlook = Outlook(found, np.full(30, 0.001), left=40)
    assert outlook.so_far == f"{so_far}. 40 left."
    assert outlook.to_come.endswith(to_come)

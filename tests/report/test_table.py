from math import inf, nan

import pytest

from simdsl.report.table import rounded


@pytest.mark.parametrize(
    ("numbers", "texts"),
    [
        ((5.8368476, 5.8368081, 5.8368871), ("5.836848", "5.836808", "5.836888")),
        ((-1356914.1, -1357514.1, -1356314.1), ("-1356910", "-1357520", "-1356310")),
        ((1e9 + 0.12345, 1e9 + 0.1, 1e9 + 0.15), ("1000000000.123", "1000000000.100", "1000000000.150")),
        ((1.6471e-200, 1.6305e-200, 1.6632e-200), ("1.647e-200", "1.630e-200", "1.664e-200")),
        ((0.0, 0.0, 0.0036821), ("0", "0", "0.0037")),
        ((0.1 + 0.2, 0.1 + 0.2, 0.1 + 0.2), ("0.3", "0.3", "0.3")),
        ((4.8123, 4.4, inf), ("4.8", "4.4", "inf")),
        ((nan, nan, nan), ("?", "?", "?")),
    ],
)
def test_a_value_shows_only_the_digits_that_its_interval_supports(numbers, texts):
    assert rounded(*numbers) == texts

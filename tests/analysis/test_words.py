import pytest

from backfem.analysis.words import odds


@pytest.mark.parametrize(
    ("probability", "words"),
    [
        (0, "under 0.075 %"),
        (0.00775, "0.78 %"),
        (0.227, "23 %"),
        (0.996, "99.6 %"),
        (1, "over 99.9 %"),
    ],
)
def test_samples_show_no_certainty_and_no_more_digits_than_they_have_earned(probability, words):
    assert odds(probability) == words

import numpy as np
import pytest

from acfem.lattice.miller import indices_text, vector_text
from acfem.quantities import format_with_error


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (6.3184, 0.047, "6.32 +- 0.05"),
        (6.31425, 0.011, "6.314 +- 0.011"),
        (1234.5, 31, "1230 +- 40"),
        (np.float64(1234.5), np.float64(31), "1230 +- 40"),
        (np.float32(1234.5), np.float32(150), "1230 +- 150"),
        (1.4062e-5, 3e-8, "1.406e-5 +- 0.003e-5"),
        (0.061391, None, "0.06139"),
    ],
)
def test_digits_follow_the_error_bar(value, error, text):
    assert format_with_error(value, error) == text


def test_miller_indices_as_text():
    assert vector_text(np.array([1, 1, -2]) / 6) == "1/6[11-2]" and vector_text(np.array([0, 0, 1.0])) == "[001]"
    assert indices_text([1, -12, 0], "()") == "(1 -12 0)"

"""A quantity keeps its error through every conversion, and a warning keeps its figures through every file."""

import copy
import json
import math
import pickle

import pytest
from hypothesis import given
from hypothesis import strategies as st

import acfem
from acfem import Quantity
from acfem.notices import Notice

SIZES = st.floats(1e-9, 1e6)


@given(SIZES, SIZES, st.sampled_from([1, -1]))
def test_the_text_of_a_quantity_covers_its_true_interval(value, error, sign):
    shown, margin = map(float, Quantity(sign * value, "", {"size": error}).amount().split(" +- "))
    assert error <= margin * (1 + 1e-6) < 1.51 * error and abs(shown - sign * value) <= 0.51 * margin


@given(SIZES, SIZES, SIZES)
def test_a_further_part_can_only_spoil_a_tolerance(value, first, second):
    before = Quantity(value, "eV", {"size": first})
    after = before.plus(rounding=-second)
    assert after.error == pytest.approx(first + second) and after.lasting_errors == {"rounding": second}
    assert after.meets(0.01) == (first + second <= 0.01 * value) and before.meets(0.01) == (first <= 0.01 * value)


def test_an_error_that_is_unknown_or_unsettled_meets_no_tolerance():
    known = Quantity(1.0, "eV", {"size": 1e-6})
    others = [
        known.plus(length=math.nan),
        Quantity(1.0).plus(rounding=1e-6),
        Quantity(1.0, "", known.errors, None, False),
    ]
    assert known.meets(0.1) and [one.meets(0.1) for one in others] == [False] * 3
    assert [one.error for one in others] == [None, None, 1e-6]


def test_a_conversion_follows_the_slope_and_keeps_the_shares():
    square = Quantity(3.0, "GPa", {"mesh": 3e-4, "courses": 1e-4}).convert(lambda t: t**2, "")
    assert square.value == 9 and square.errors == pytest.approx({"mesh": 18e-4, "courses": 6e-4}, rel=1e-3)
    assert str(Quantity(1.2345, "GPa", {"size": 0.03}).like(0.98765)) == "0.99 GPa"


def test_a_notice_is_its_sentence_and_keeps_its_figures(tmp_path):
    notice = Notice("gap", "{name} is {gap:.1f} apart.", caveat="close", name="{x}", gap=1.25)
    acfem.write_result(acfem.Result("relax", {}, warnings=(notice, "plain")), tmp_path, pictures=False)
    stored, plain = acfem.read_result(tmp_path).notices
    for other in (pickle.loads(pickle.dumps(notice)), copy.deepcopy(notice), stored):
        assert other == "{x} is 1.2 apart." and (other.kind, other.caveat, other.figures["gap"]) == (
            "gap",
            "close",
            1.25,
        )
    assert plain.kind == "other" and json.loads((tmp_path / "result.json").read_text())["warnings"] == [notice, "plain"]

import math

import pytest

import krigopt_gpu as ko
from krigopt_gpu.intervals import Estimate
from krigopt_gpu.number_texts import number_text
from krigopt_gpu.study.answer.views import estimate_text, setting_text


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (1600.0, "1,600"),
        (-1234567.8, "-1,234,568"),
        (0.1 + 0.2, "0.3"),
        (0.000012345678, "0.0000123457"),
        (999999.99, "1,000,000"),
        (-0.0, "0"),
        (2.5e-9, "2.5e-09"),
        (1e300, "1e+300"),
        (math.inf, "inf"),
    ],
)
def test_only_extreme_numbers_have_an_exponent(value, text):
    assert number_text(value) == text


@pytest.mark.parametrize(
    ("estimate", "marks", "text"),
    [
        ((1603.2, 1198.7, 2004.1), (), "1,600 (1,200 to 2,000)"),
        ((14.25001, 13.37, 15.28), (), "14.3 (13.4 to 15.3)"),
        ((8148, 8148, 8148), (), "8,148"),
        ((8148, 8148 - 1e-12, 8148 + 1e-12), (), "8,148"),
        ((8148, 8147.999, 8148.001), (), "8,148.0000 (8,147.9990 to 8,148.0010)"),
        ((400, -0.3, 800), (), "400 (-0.3 to 800)"),
        ((0.96, 0.94996, 0.97), (0.95, math.inf), "0.960 (0.94996 to 0.970)"),
        ((0.9499999,) * 3, (0.95, math.inf), "0.9499999"),
        ((2e-200, 1e-200, 3.04e-200), (), "2e-200 (1e-200 to 3e-200)"),
        ((5, -math.inf, math.inf), (), "5 (interval unknown)"),
        ((math.nan,) * 3, (), "unknown"),
    ],
)
def test_an_estimate_has_the_digits_that_its_interval_justifies(estimate, marks, text):
    assert estimate_text(Estimate(*estimate), marks) == text


def test_a_setting_has_enough_digits_to_be_used():
    assert setting_text(ko.Real(0, 1), 1 / 3) == "0.333333"
    assert setting_text(ko.Real(1000, 1001), 1000 + 1 / 3) == "1,000.33333"
    assert setting_text(ko.Real(0, 1, step=2**-10), 2**-10) == "0.0009765625"


def test_a_result_prints_neither_exponents_nor_an_interval_without_width():
    def cost(x, seed):
        return 8148 + 1600 * x["n"]

    result = ko.minimize(
        cost, {"n": ko.Integer(0, 1)}, x0={"n": 1}, budget=30, method="random", seed=0
    )
    assert "fun: 8,148\n" in repr(result)
    assert "gain: 1,600 over x0" in repr(result)
    assert "8,148 to" not in repr(result)

import html
import math
import re
from dataclasses import replace

import pytest

import krigopt_gpu as ko
from krigopt_gpu.intervals import Estimate
from krigopt_gpu.plots.decision import decision

SPACE = {"agents": ko.Integer(8, 14), "buffer": ko.Integer(1, 9), "p": (2, 2)}
TODAY = {"agents": 12, "buffer": 4, "p": 2}
ROWS = [TODAY | {"cost": 13_000, "wait": 1}, TODAY | {"agents": 10, "buffer": 7, "cost": 11_400}]


def texts(parts):
    """The paragraphs, and by its first cell each row of the tables. A star stands for a mark."""
    whole = "".join(parts).replace("<mark>", "*").replace("</mark>", "")
    rows = [re.findall(r"<t[dh]>(.*?)</t[dh]>", row) for row in re.findall("<tr>.*", whole)]
    rows = {html.unescape(name): list(map(html.unescape, cells)) for name, *cells in rows}
    return list(map(html.unescape, re.findall(r"<p.*?>(.*?)</p>", whole))), rows


def result_of(rows=ROWS, space=SPACE, **options):
    study = ko.Study(space, **{"x0": TODAY, "objective": "cost", "noisy": False} | options)
    study.add([{"wait": 3} | row for row in rows])
    return study.result()


def sentence(result):
    return texts(decision(result))[0][0]


def test_today_stands_beside_the_answer():
    (lead, _), rows = texts(decision(result_of(limits={"wait": (None, 5)})))
    assert lead == (
        "Changing agents from 12 to 10 and buffer from 4 to 7 lowers cost by 1,600, or 12 %. "
        "The answer meets the limit wait <= 5."
    )
    assert rows["agents"] == ["12", "*10", "whole numbers from 8 to 14"]
    assert rows["p"] == ["2", "2", "pinned"]
    assert (rows["cost"], rows["wait <= 5"]) == (["13,000", "11,400"], ["met", "met"])


@pytest.mark.parametrize(
    ("gain", "words"),
    [
        ((1603, 1199, 2004), "lowers cost by 1,600 (1,200 to 2,000), or 12 %."),
        ((30, -10, 70), "may lower cost by 30 (-10 to 70), but that gain is not shown"),
        ((-30, -70, 10), "may raise cost by 30 (-10 to 70), but that loss is not shown"),
        ((5, -math.inf, math.inf), "is not shown"),
        ((0, 0, 0), "leaves cost as it is."),
        (None, "has an unknown effect on cost: no fresh replications"),
    ],
)
def test_the_sentence_claims_no_more_than_the_gain_shows(gain, words):
    result = result_of()
    result._known = replace(result._verdict, gain=gain and Estimate(*gain))
    assert words in sentence(result)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"maximize": True}, "The answer is today's setting, so nothing changes."),
        (
            {"maximize": True, "limits": {"wait": (2, None)}},
            "lowers cost by 1,600, or 12 %, which is worse. Today's setting misses the limit "
            "wait >= 2. The answer meets it.",
        ),
        ({"limits": {"wait": (4, None)}}, "The answer misses the limit wait >= 4."),
        ({"rows": ROWS[1:]}, "has an unknown effect on cost: today has no result."),
        (
            {"objective": {"cost": "min", "wait": "max"}},
            "takes cost from 13,000 to 11,400 and wait from 1 to 3.",
        ),
    ],
)
def test_the_sentence_tells_of_limits_and_of_other_goals(options, words):
    assert words in sentence(result_of(**options))


def test_without_x0_there_is_no_today():
    (lead,), rows = texts(decision(result_of(x0=None)))
    assert (lead, rows["Setting"]) == ("At the answer, cost is 11,400.", ["Answer", "Range"])


def test_forty_changes_make_a_short_sentence():
    rows = [{f"x{at}": x for at in range(40)} | {"cost": x - 0.5} for x in (1, 0.25)]
    assert sentence(result_of(rows, [(0, 1)] * 40, x0=[1] * 40)) == (
        "Changing the 40 settings that are marked below lowers cost by 0.75."
    )

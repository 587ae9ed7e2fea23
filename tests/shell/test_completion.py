import pytest

from urdl.problem.methods import METHODS
from urdl.shell.completion import Vocabulary, complete, word_at_end

KNOWN = Vocabulary({"omega": "param", "x1": "state", "ω": "param"}, ["sampled", "learned"], ["platoon", "quadrotor"])


def offered(text):
    return [each.text for each in complete(text, KNOWN)]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("rea", ["reach"]),
        ("state x\n  par", ["param"]),
        ("x1' = -om", ["omega"]),
        ("x1' = 2*ω", ["ω"]),
        ("x1' = sq", ["sqrt"]),
        ("reach d", ["during", "deg", "diag"]),
        ("reach x1 ", ["at", "during"]),
        ("reach at 5 ", ["using", "with", "as"]),
        ("reach during [0, 5] using enclosure ", ["step", "with", "as"]),
        ("reach at 5 using ", list(METHODS)),
        ("reach at 5 using enclosure(", ["tolerance", "effort"]),
        ("reach at 5 using boxBloat(error = 0.1,\n  e", ["epsilon"]),
        ("reach at 5 using box_bloat(scaled = ", ["true", "false"]),
        ("reach at 5 with o", ["ones", "omega"]),
        ("reach at 5 as ", []),
        ("verify n", ["never"]),
        ("verify x1 <= 1 a", ["at", "and"]),
        ("margin always x1 <= 1 at 2 f", ["for"]),
        ("check ", ["lme"]),
        ("use p", ["platoon"]),
        ("plot x1 from sampled, ", ["sampled", "learned"]),
        ("plot x1, om", ["omega"]),
        ("param c in [0, 1] ~ n", ["normal"]),
        ("param o", []),
        ("input u in [0, 1] c", ["constant"]),
        ("init x1 in st", ["star", "step"]),
        ("for i in 1..3 { ini", ["init"]),
        ("param k in [1, 2] v", ["varying"]),
        ("every 0.1 ", ["from", "jitter"]),
        ("every 0.1 from om", ["omega"]),
        ("at 2 { ne", ["next"]),
        ("x1' = st", ["step"]),
        ("stepinfo x1 ", ["from", "within", "using", "with", "as"]),
        ("stepinfo x1 within 5% as a ", ["using", "with"]),
        ("tune omega in [1, 2] f", ["from"]),
        ("tune omega in [1, 2] from sampled, l", ["learned"]),
        ("let A = [1, 2\n  om", ["omega"]),
        ("let A = [1, 2\nreach at 5 using vert", ["vertices"]),
        ("x1' = 1  # om", []),
        ('plot x1 to "om', []),
        (":sa", [":save"]),
        (":help box", ["box_bloat"]),
        (":load qu", ["quadrotor"]),
    ],
)
def test_what_is_offered(text, expected):
    assert offered(text) == expected


def test_the_word_that_is_replaced():
    assert [word_at_end(text) for text in ("x' = -om", "reach ", " :he", "")] == ["om", "", ":he", ""]

"""What people bring from other tools that URDL does not do, and what to do instead. Each text is a hint."""

import re
from collections.abc import Mapping

from urdl.diagnostics import Source

DELAY = (
    "URDL has no exact delay in continuous time; `pade(T, 2)*x` approximates `x` delayed by `T`; "
    "in discrete time, `z^-1*x` delays by one step exactly"
)
SATURATION = (
    "URDL has no saturation, since a model is linear; leave it out and `verify` that the signal stays within its "
    "limits, or replace the limited signal by an `input` with those bounds"
)
CONDITION = (
    "URDL has no conditions on a state, since a model is linear; keep one branch and `verify` that the switch is "
    "never reached, or cover both with an `input`"
)
IF = f"write `if(t < 2, a, b)` for a switch in time; {CONDITION}"
IMPLICATION = "for `v < 0` whenever `x > 1`, write `x <= 1 or v < 0`; times go in `during [2, 5]`"
TIME = (
    "time is `t`; a ramp that levels off is `min(t, 2)`, a sawtooth is `mod(t, P)`, and a profile is "
    "`table(times, values)`; an `input` covers every signal within its bounds"
)
STEP = (
    "a step at time 2 is `step(t - 2)`, a square wave is `if(mod(t, P) < P/2, 1, 0)`, and an impulse is "
    "`at 2 { next v = v + 1 }`; `stepinfo y` gives the figures of a step response"
)
_SAMPLING = "a sampled signal is a state that a block sets: `state u`, then `every 0.1 { next u = x }`"
TRANSFER = (
    "write a transfer function in `s`, as in `let G = 1/(T*s + 1)`, and connect it by equations: `var y`, `y = G*u`"
)
FREQUENCY = (
    "URDL has no frequency response; for one frequency, drive the model with `sin(w*t)`, "
    "or in Python give `model.to_control()` to python-control"
)
_SWITCH = (
    "URDL has no switching on a state, since a model is linear; for dry friction or a relay, add an `input` that "
    "covers every value of the term, such as `input f in [-1, 1]`"
)
_NOISE = "declare `param a in [0, 1]` for an unknown number, or `input w in [-1, 1]` for any bounded noise"
_COMPUTE = "URDL does not compute this; write the numbers, or `load` them from a file"


def _by_word(hints: Mapping[str, str]) -> dict[str, str]:
    return {word: hint for words, hint in hints.items() for word in words.split()}


CONDITION_WORDS = frozenset({"if", "then", "else", "elif", "elseif", "when", "while", "unless", "implies"})
TIME_WORDS = frozenset({"after", "before", "until", "within", "forever"})

#: For a word that is used as a function or a statement.
_WORDS = _by_word(
    {
        "delay delayed lag transportdelay deadtime": DELAY,
        "sat saturate saturation clip clamp limit relu deadzone deadband ratelimit": SATURATION,
        "min max minimum maximum fmin fmax": f"write `min(a, b)` or `max(a, b)`, of parameters or time; {SATURATION}",
        "sign sgn signum relay hysteresis backlash": _SWITCH,
        "rem fmod modulo": "write `mod(t, P)`",
        "floor ceil round fix quantize": "URDL has no rounding; add an `input` for the error that it makes",
        "if else elif elseif ifelse when while switch case mode piecewise guard": IF,
        "zoh hold sample sampled": _SAMPLING,
        "jump reset event": "a state is reset at known times, by `at 2 { next v = 0 }` or `every 0.1 { next v = 0 }`",
        "interp interp1 lookup pwl": "write `table(times, values)`, which is linear in `t` between its points",
        "step heaviside unitstep pulse square rect impulse dirac lsim": STEP,
        "ramp sawtooth chirp": TIME,
        "tf zpk ss tf2ss feedback series parallel pid laplace": TRANSFER,
        "bode nyquist nichols freq freqresp freqs frequency bandwidth fft hinf hinfnorm": FREQUENCY,
        "rand randn random noise uniform normal": _NOISE,
        "integral integrate int": "the integral of `x` from time 0 is `x/s`",
        "diff der deriv derivative": "a state's derivative is written `x'`",
        "norm": "a limit is linear: bound each entry, as in `abs(x) <= 1`",
        "dot": "write `transpose(a)*b`",
        "ln": "write `log`",
        "log10 lg": "write `log(a)/log(10)`",
        "log2": "write `log(a)/log(2)`",
        "pow power": "write `a^b`",
        "sinh": "write `(exp(a) - exp(-a))/2`",
        "cosh": "write `(exp(a) + exp(-a))/2`",
        "tanh": f"for a parameter, write `1 - 2/(exp(2*a) + 1)`; {SATURATION}",
        "cot sec csc sinc": "write it with `sin` and `cos`, as in `cos(a)/sin(a)` for `cot(a)`",
        "sind cosd tand": "angles are in radians: write, for instance, `sin(a*deg)`",
        "asin acos atan atan2 arcsin arccos arctan": "URDL has no inverse trigonometry; declare the angle itself",
        "c2d": f"leave the plant in continuous time; {_SAMPLING}",
        "expm logm sqrtm det pinv lqr dlqr lqe place kalman": _COMPUTE,
    }
)

_POWERS = {"G": 9, "M": 6, "meg": 6, "Meg": 6, "k": 3, "m": -3, "u": -6, "µ": -6, "μ": -6, "n": -9, "p": -12}
_PREFIX = "|".join(sorted(_POWERS, key=len, reverse=True))
_UNIT = "s|Hz|F|H|V|A|W|J|N|Nm|Pa|m|Ω|[Oo]hms?|rad"
_OTHER_UNITS = "K|T|kg|g|cm|sec|seconds?|min|minutes?|h|hours?|rpm|bar|psi|mph|kph|ft|lb|volts?|amps?|met(er|re)s?"
_NO_UNITS = "numbers carry no units or prefixes"


def for_word(word: str) -> str | None:
    return _WORDS.get(word.lower().replace("_", ""))


def for_unit(number: str, word: str) -> str | None:
    """What to write for a number and a word after it, if that word could be a unit."""
    if word in ("deg", "degrees"):
        return f"{_NO_UNITS}, and angles are in radians: write `{number}*deg`"
    if word == "dB":
        return f"{_NO_UNITS}: for that gain, write `10^({number}/20)`"
    scaled = re.fullmatch(rf"({_PREFIX})(\d*)(?:{_UNIT})?", word)
    if scaled and word != "m" and "e" not in number.lower() and not (scaled[2] and "." in number):
        digits = f"{number}.{scaled[2]}" if scaled[2] else number
        return f"{_NO_UNITS}: for `{number}{word}`, write `{digits}e{_POWERS[scaled[1]]}`"
    if re.fullmatch(rf"({_PREFIX})?({_UNIT})?|{_OTHER_UNITS}", word):
        return f"{_NO_UNITS}: convert all to one system, such as SI, and name the unit in a comment"
    return None


def is_declared(word: str, source: Source) -> bool:
    """Whether the text seems to declare this name. The parser runs before any name is known."""
    declaration = rf"^[^\S\n]*(?:const|let|param|state|var|input|output|for)\b(?:[^#\n]*,)?[^\S\n]*{re.escape(word)}\b"
    return re.search(declaration, source.text, re.MULTILINE) is not None

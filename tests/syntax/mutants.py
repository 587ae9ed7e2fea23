"""Programs made by damaging good ones, for fuzzing."""

import random
import re
from importlib.resources import files

from urdl.syntax import keywords

EVERYTHING = """\
const n = 3, m = 2
const V = [[1, 0],
           [0, 1]]
param k = 8 +/- 10% ~ normal(8, 1), c[2] in [0.3, 0.5]
domain c[1] + c[2] <= 0.9
let A = [0 1    # first row
         -k/m -sqrt(c[1])]
state x, v, z[n]
state q[2]
var e, f
input u in [-1, 1] constant
m*q'' + k*(q - z[1..2])' + q = [e; sin(30*deg*t)*exp(-t)]
e = 1 - f
f = pade(0.1, 1)*k/(s + 2)^2*e
[x; v]' = A*[x; v] +
    [0; u*c[2]]
for i in 1..n { z[i]' = -2^-i*z[i] + (1 +/- 0.1)*x }
output y = sum(z[1..2])
init x, v in star([1; 0], V) where alpha in [-1, 1], alpha[1] <= 0.5
init q[1] = steady, q[2] in [0, 1/k], q'[2] = 0
init others = 0
show transpose(kron(A, eye(2)))
check lme
reach y, x - v during [0, 1] step 0.5 using box_bloat(coverage = 0.9) with m in [1, 2] as wide
verify never (abs(x) >= 5 or v in [7, 8]) and -1 <= y < 1 at 1
simulate 5 at 1
margin x <= 9 at 1 for k
sensitivity x at 1
verify stable with m = 3
reach x during [1, inf]
plot x, v from wide to "phase.png"
"""
LOOP = """\
param K = 2 +/- 10%, tau in [0.4, 0.6]
let G = K/((tau*z + 1)*(z - 0.1)), C = [1, 1/z; 0, z^-2]
var e, y[2]
state x
next x = 0.5*x + y[1] + 0.9^t*cos(t)
e + x = t^2 - y[2]
y = C*[G/(1 + G)*e; x]
init x = steady
show G
show coefficients
verify y[1] <= t at 3 with x = 1
"""
CHANGING = """\
const Ts = 0.25, kp = 2, P = 0.5
param a = 1 +/- 20% varying, d in [0.3, 0.4]
state x, u, q[2]
x' = -if(t < 1 or t >= 2, a, 2)*x + u + step(t - d) + if(mod(t, P) < d*P, 1, 0)
output y = x - min(t, 1) + max(kp, 1)*table([0, 1, 2], [0, 1, 0.5])
every Ts from Ts jitter [-0.01, 0.01] {
    next u = kp*(1 - x)    # held
    for i in 1..2 { next q[i] = q[i] + Ts*x }
}
at 0.6 { next x = x/2 }
init others = 0
verify always y <= 9 during [0, 1] step (0.5) as low
tune kp in [1, 3] from low with d = 0.3 as best
"""
STEP = """\
param w = 2 +/- 10%
state x
x'' + w*x' + w^2*x = w^2
init x = 0.5, x' = 0
stepinfo x from 0.5 within 5% with w in [2, 2.1] as figures
"""
_PARTS = (
    *(word for name in dir(keywords) if name.isupper() for word in getattr(keywords, name)),
    *re.findall(
        r"\S+", "x v k A z n i s t q e f 0 1 -1 2.5 1e400 1e-400 10^12 [] .. +/- ** <= == ... // /* ± − ′ ″ ² é ẋ ∈ : ."
    ),
    *"()[]{},;'\"%#+-*/^=<~ \n\n\t\\\0\u200b",
)


def seeds():
    models = sorted(files("urdl.stdlib_models").iterdir(), key=lambda path: path.name)
    texts = (path.read_text(encoding="utf-8") for path in models if path.name.endswith(".urs"))
    small = [re.sub(r"#.*", "", text) for text in texts if len(text) < 900]
    return [*small, *[EVERYTHING] * 8, *[LOOP, CHANGING] * 4, STEP]


def mutants(seed, count):
    """Each has a few of its words, symbols or spaces dropped, replaced, doubled or moved."""
    generator, originals = random.Random(seed), seeds()
    for _ in range(count):
        parts = re.findall(r"(?s)[\d.]*\d|\w+|\+/-|.", generator.choice(originals))
        for _ in range(generator.choice((1, 1, 1, 2, 5))):
            at, other = generator.randrange(len(parts)), generator.choice(generator.choice((_PARTS, parts)))
            parts[at] = generator.choice(("", other, other, parts[at] + other, f"{parts[at]} {other} "))
        yield "".join(parts)

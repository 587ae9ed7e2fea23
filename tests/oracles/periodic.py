"""Random loops with two sampling rates, a pulse and a step, and their runs by the exponentials of short slices."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.linalg import expm

# A period has so many slices. The fast block ticks at the start of every fourth, or one later if it has jitter.
SLICES, FAST = 8, 4
PERIOD = 0.4
KINDS = ("fixed", "signal", "duty", "step", "jitter", "varying", "sensor")


@dataclass(frozen=True, eq=False)
class Loop:
    """The states are `a`, `b`, the held `u` and `z`, and 1. `p` is fixed, and `q` varies if the `kind` says so."""

    kind: str
    A: np.ndarray
    pulse: float
    gains: np.ndarray

    @classmethod
    def draw(cls, seed):
        random = np.random.default_rng(seed)
        A = (random.normal(size=(2, 2)) - 1.5 * np.eye(2)).round(2)
        return cls(KINDS[seed % len(KINDS)], A, round(random.normal(), 2), random.normal(size=3).round(2))

    def text(self, gain):
        (aa, ab), (ba, bb) = self.A
        duty = "(0.5 + 0.125*q)" if self.kind == "duty" else "0.5"
        pulse = f"if(mod(t, {PERIOD}) < {duty}*{PERIOD}, {self.pulse}, 0)"
        step = self._only("step", "+ step(t - 1)*(2 + b/4)")
        return f"""
            param p in [0.9, 1.1], q in [-1, 1]{" varying" * (self.kind in ("varying", "sensor"))}
            input w in [-0.2, 0.2]
            state a, b, u, z
            a' = {aa}*p*a + ({ab} + {pulse})*b {self._only("signal", "+ w")}
            b' = ({ba} {self._only("varying", "+ 0.3*q")})*a + {bb}*b + u {step}
            every 0.2 {self._only("jitter", "jitter [0, 0.05]")} {{
                next u = {gain}*({self.gains[0]}*a + {self.gains[1]}*b {self._only("sensor", "+ 0.1*q*b")}) + z
            }}
            every {PERIOD} from 0.1 {{ next z = 0.5*z + {self.gains[2]}*(1 - a)/4 }}
            init a in [0, 0.5], others = 0
        """

    def slices(self, gain, p, q, periods, random=None):
        """Each tick's and each slice's map in turn, with the time at its end. Without `random` nothing varies."""
        maps, times, length, late = [], [], PERIOD / SLICES, 0

        @cache
        def flow(share, q, w, is_stepped):
            M = np.zeros((5, 5))
            M[:2, :2], M[1, 2], M[0, 4] = self.A * [[p, 1], [1, 1]], 1, w
            M[1] += 0.3 * q * (self.kind == "varying") * np.eye(5)[0] + is_stepped * np.array([0, 0.25, 0, 0, 2])
            on = M + self.pulse * np.outer(np.eye(5)[0], np.eye(5)[1])
            return expm(M * length * (1 - share)) @ expm(on * length * share)

        w = 0.0
        for index in range(periods * SLICES):
            if random and random.random() < 0.15:
                q = random.choice([-1.0, 1.0]) if self.kind in ("varying", "sensor") else q
                w = random.choice([-0.2, 0.2]) * (self.kind == "signal")
            if index % FAST == 0:
                late = random.integers(2) if random and self.kind == "jitter" else 0
            tick = np.eye(5)
            if index % FAST == late:
                tick[2] = gain * self.gains[0], gain * (self.gains[1] + 0.1 * q * (self.kind == "sensor")), 0, 1, 0
            if index % SLICES == 2:
                tick[3] = -self.gains[2] / 4, 0, 0, 0.5, self.gains[2] / 4
            share = float(np.clip(SLICES / 2 + q * (self.kind == "duty") - index % SLICES, 0, 1))
            maps += [tick, flow(share, q, w, self.kind == "step" and index >= 20)]
            times += [index * length, (index + 1) * length]
        return np.array(maps), np.array(times)

    def radius(self, gain, p, q):
        """That of a late period's map."""
        late = self.slices(gain, p, q, 4)[0][-2 * SLICES :]
        return np.abs(np.linalg.eigvals(np.linalg.multi_dot(late[::-1])[:4, :4])).max()

    def worst(self, gain):
        return max(self.radius(gain, p, q) for p in (0.9, 1.0, 1.1) for q in (-1.0, 0.0, 1.0))

    def run(self, gain, periods, random):
        """The times, and `a` and `u` then."""
        p, q = random.choice([0.9, 1.1, random.uniform(0.9, 1.1)]), random.choice([-1.0, 1.0, random.uniform(-1, 1)])
        (maps, times), states = self.slices(gain, p, q, periods, random), [[random.choice([0, 0.5]), 0, 0, 0, 1]]
        for each in maps:
            states.append(each @ states[-1])
        return times, np.array(states)[1:, [0, 2]]

    def _only(self, kind, text):
        return text if self.kind == kind else ""

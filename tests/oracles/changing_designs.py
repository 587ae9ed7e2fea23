"""Two designs of `designs/changing/` in plain SciPy. A member is a row of shares of its parameters' ranges."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp
from scipy.linalg import expm

FOLDER = Path(__file__).parent / "designs" / "changing"


@dataclass(frozen=True)
class Periodic:
    """`period` gives a member's reset, its flows as `(matrix, length)`, and its watched rows. The last state is 1."""

    name: str
    nominal: tuple[float, ...]
    tolerances: tuple[float, ...]
    periods: int
    period: Callable

    def extremes(self, shares, by_solver=False):
        """The least and the largest value of each quantity at the ticks and switches."""
        reset, flows, watched = self.period(*np.array(self.nominal) * (1 + np.array(self.tolerances) * shares))
        maps, states = [expm(M * length) for M, length in flows], [np.eye(len(reset))[-1]]
        for _ in range(self.periods):
            z = reset @ states[-1]
            for (M, length), exact in zip(flows, maps, strict=True):
                z = solve_ivp(lambda _, z, M=M: M @ z, (0, length), z, rtol=1e-6).y[:, -1] if by_solver else exact @ z
                states.append(z)
        values = np.array(states) @ watched.T
        return np.array([values.min(axis=0), values.max(axis=0)])

    def members(self, count):
        """Half of them are corners."""
        shares = np.random.default_rng(0).uniform(-1, 1, (count, len(self.nominal)))
        return np.vstack([np.sign(shares[: count // 2]), shares[count // 2 :]])


def _motor(J, b, K, R, L, Ka, Ks):
    """The states are w, i, z, f and the command."""
    (w, i, z, f, command, one), Ts, Tf = np.eye(6), 0.001, 0.01
    e, flow = one - Ks * w, np.zeros((6, 6))
    flow[:2] = (K * i - b * w) / J, (Ka * command - R * i - K * w) / L
    reset = np.array([w, i, z + Ts * e, f + Ts * (e - f) / Tf, 100 * e + 200 * z + 10 * (e - f) / Tf, one])
    return reset, [(flow, Ts)], np.array([w, i])


def _buck(Vg, L, C, R, rL, rC):
    iL, vC, one = np.eye(3)
    vo = R / (R + rC) * (vC + rC * iL)
    on, off = (np.array([(v * one - rL * iL - vo) / L, (iL - vo / R) / C, 0 * one]) for v in (Vg, 0))
    return np.eye(3), [(on, 1e-5 * 15 / 28), (off, 1e-5 * 13 / 28)], np.array([vo, iL])


DESIGNS = (
    Periodic(
        "dc_motor_sampled", (0.01, 0.1, 0.01, 1, 0.5, 1, 1), (0.1, 0.2, 0.05, 0.15, 0.1, 0.03, 0.01), 3000, _motor
    ),
    Periodic("buck_switching", (28, 50e-6, 500e-6, 3, 0.02, 0.01), (0.1, 0.2, 0.2, 0.3, 0.2, 0.3), 200, _buck),
)
VERIFIED = ("brake", "platoon_periodic", "platoon_arbitrary", "pumped_spring")


def text_of(name):
    """With any file that it uses written out."""
    text = (FOLDER / f"{name}.urs").read_text(encoding="utf-8")
    return re.sub(r'use "(\w+)\.urs"', lambda used: text_of(used[1]), text)


def known_verdicts(name):
    return re.findall(r"^verify.*# (\w+)$", text_of(name), re.MULTILINE)


def five_states():
    """What a search reached and CORA's box, from the file's header, each as `(state, end)`."""
    rows = re.findall(r"\[(-0\.\d+), (0\.\d+)\]\s+\[(\S+), (\S+)\]", text_of("five_varying"))
    return np.hsplit(np.array(rows, dtype=float), 2)

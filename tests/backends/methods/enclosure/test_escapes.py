"""No trajectory leaves an enclosure, and the hunt for one has teeth."""

from dataclasses import replace

import numpy as np
import pytest

from tests.oracles.escapes import examine
from urdl.backends.methods.enclosure.engines.interpolation.engine import Interpolation


@pytest.mark.parametrize("seed", range(1000, 1056))
def test_no_trajectory_escapes(seed):
    outcome, description = examine(seed, most_parameters=2)
    assert outcome.startswith("held"), description


@pytest.mark.parametrize("seed", [749, 1037, 1497, 3201, 5323, 5959, 6393, 7871])
def test_the_errors_of_a_signal_together_stay_within_the_tolerance(seed):
    assert examine(seed) == ("held", "")


@pytest.mark.parametrize("name", ["overshoot", "chord", "quadrature", "rounding"])
def test_the_hunt_notices_a_dropped_error(name, monkeypatch):
    bound = Interpolation.bound

    def lacking(engine):
        found = bound(engine)
        return replace(found, outer=found.outer - np.nan_to_num(found.errors.get(name, 0.0), posinf=0.0))

    monkeypatch.setattr(Interpolation, "bound", lacking)
    assert any(examine(seed, most_parameters=2)[0] == "ESCAPE" for seed in range(1000, 1200))

import numpy as np
import pytest

from tests.oracles import random_designs
from tests.oracles.reached import STANDARD_MODELS, named, of_standard_model
from tests.programs import answer, compiled


@pytest.mark.parametrize("name", ["buck", "building_rc", "inventory_chain"])
def test_the_oracle_reaches_what_is_recorded(name):
    design, recorded = named(name)
    for quantity, ends in design.reached().items():
        assert ends == pytest.approx(recorded[quantity], abs=2e-3 * np.ptp(recorded[quantity]))


def test_the_oracle_reaches_what_is_recorded_of_a_standard_model():
    recorded = STANDARD_MODELS["flight_collision"]
    for state, ends in of_standard_model("flight_collision", recorded["time"])["reached"].items():
        assert ends == pytest.approx(recorded["reached"][state], rel=1e-6)


@pytest.mark.parametrize("seed", range(14))
def test_the_oracle_and_the_compiler_read_a_design_alike(seed):
    design = random_designs.draw_model(seed)
    program = compiled(design.text)
    system, points = program.queries[0].system, design.at(design.corners()[:3])
    assert program.diagnostics == () and list(system.domain.names) == list(design.parameters)
    assert 3 <= len(design.parameters) <= 15 and 2 <= len(system.states) <= 12
    assert system.dynamics.at(points) == pytest.approx(design.matrices(points)[0], rel=1e-9)
    assert (design.growth(points) < 0).all()


@pytest.mark.parametrize("name", ["buck", "butterworth4", "dc_motor_pid", "inventory_chain", "lcl_inverter"])
def test_a_textbook_limit_is_proved_and_one_that_runs_pass_is_not(name):
    design, reached = named(name)
    quantity, during = design.quantities[0], f"during [0, {design.horizon:g}]"
    assert answer(f"{design.model}verify always {design.claim} {during}").verdict == "proved"
    passed = reached[quantity][1] - 0.005 * np.ptp(reached[quantity])
    assert answer(f"{design.model}verify always {quantity} <= {passed} {during}").verdict == "violated"


@pytest.mark.parametrize("end", ["1", "inf"])
def test_a_loop_with_huge_gains_stays_tight_long_after_its_peak(end):
    design, reached = named("two_carts")
    sets = answer(f"{design.model}reach p2 during [0, {end}] using enclosure").sets
    assert reached["p2"][1] <= max(each.upper[0] for each in sets) <= 1.01 * reached["p2"][1]
    assert 0.98 < sets[-1].lower[0] < sets[-1].upper[0] < 1.02

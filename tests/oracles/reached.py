"""What runs of the standard models and the textbook designs reach. `python -m tests.oracles.reached` finds it again.

SciPy's exponential gives each value, at the best corners and after a local search from them.
"""

import json
from pathlib import Path

import numpy as np

from tests.oracles import random_designs
from tests.oracles.cells import supports
from tests.oracles.design import Design, Range, climb
from tests.programs import compiled
from urdl.problem.lifted import lift

FILE, FOLDER = Path(__file__).with_name("reached.json"), Path(__file__).with_name("designs")
STANDARD_MODELS, DESIGNS = json.loads(FILE.read_text(encoding="utf-8")).values()
_SAMPLES, _CLIMBS, _SIGNAL_STEPS, _STEPS = 200, 2, 1000, 8192


def named(name: str) -> tuple[Design, dict[str, Range]]:
    """A file's design, or that of a seed, and what its runs reach."""
    if name.isdigit():
        design = random_designs.draw(int(name))
        return design, design.reached()
    return _design(name), DESIGNS[name]["reached"]


def of_design(name: str) -> dict:
    design = _design(name)
    return {
        "stable": bool(design.growth(design.at(design.corners())).max() < 0),
        "reached": design.reached(steps=_STEPS),
    }


def of_standard_model(name: str, time: float) -> dict:
    (query,) = compiled(f"use {name}\nreach at {time}").queries
    lifted, region = lift(query.system, query.quantities.matrix), query.system.domain.region

    def heights(units: np.ndarray) -> np.ndarray:
        points = region.lower + (units + 1) / 2 * (region.upper - region.lower)
        return np.array([supports(lifted, point, time, time, _SIGNAL_STEPS)[1][:, -1] for point in points])

    drawn = np.random.default_rng(0).uniform(-1, 1, (_SAMPLES, len(region.lower)))
    starts = np.unique(np.vstack([drawn, np.sign(drawn)]), axis=0)
    seen = heights(starts)
    best, width = seen.max(axis=0), seen.max(axis=0).sum(axis=0) + 1e-300
    for side, row in np.ndindex(best.shape):
        for start in starts[np.argsort(-seen[:, side, row])[:_CLIMBS]]:
            top = climb(lambda units, side=side, row=row: heights(units)[:, side, row] / width[row], start)[1]
            best[side, row] = max(best[side, row], top * width[row])
    ranges = {state: (0.0 - best[1, row], best[0, row]) for row, state in enumerate(query.quantities.names)}
    return {"time": time, "reached": ranges}


def main() -> None:
    groups = {
        "standard_models": {name: of_standard_model(name, old["time"]) for name, old in STANDARD_MODELS.items()},
        "designs": {path.stem: of_design(path.stem) for path in sorted(FOLDER.glob("*.urs"))},
    }
    lines = (",\n".join(f'  "{name}": {json.dumps(each)}' for name, each in group.items()) for group in groups.values())
    blocks = ",\n".join(f' "{title}": {{\n{block}\n }}' for title, block in zip(groups, lines, strict=True))
    FILE.write_text(f"{{\n{blocks}\n}}\n", encoding="utf-8")


def _design(name: str) -> Design:
    return Design((FOLDER / f"{name}.urs").read_text(encoding="utf-8"))


if __name__ == "__main__":
    main()

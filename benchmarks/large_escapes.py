"""Hunt for escapes from the engine for large systems: `python -m benchmarks.large_escapes --systems 2000`.

The systems are small enough for SciPy's dense exponential, and go straight to the engine. Beside the search for a run
outside the bound, the checked response is held against the true one, which shows an error term that is too small long
before a run could escape.
"""

import argparse
import sys
from collections import Counter

from tests.oracles.large import KINDS, examine


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--systems", type=int, default=300)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    arguments, outcomes, nearest = parser.parse_args(), Counter(), 0.0
    for seed in range(arguments.first, arguments.first + arguments.systems):
        outcome, worst = examine(seed)
        outcomes[outcome], nearest = outcomes[outcome] + 1, max(nearest, worst)
        if outcome != "held":
            print(f"seed {seed}, {KINDS[seed % len(KINDS)]}: {outcome}, with a misfit of {worst:.3g}", flush=True)
    print(", ".join(f"{count} {outcome}" for outcome, count in outcomes.most_common()))
    print(f"The largest error was {nearest:.3g} of its bound.")
    return int("ESCAPE" in outcomes)


if __name__ == "__main__":
    sys.exit(main())

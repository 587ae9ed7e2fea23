"""Hunt for a false `stable`, and for a run outside an endless `reach`: `python -m benchmarks.all_time --systems 1000`.

Each random system is moved until its least stable member lies just inside or just outside the boundary. Eigenvalues and
runs come from NumPy and SciPy alone.
"""

import argparse
import sys
import time
from collections import Counter

from tests.oracles.all_time import examine_endless, examine_stable


def main() -> int:
    hunts = {"stable": examine_stable, "endless": examine_endless}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hunts", nargs="+", choices=hunts, default=list(hunts))
    parser.add_argument("--systems", type=int, default=1000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--parameters", type=int, default=3, help="the most parameters of a system")
    parser.add_argument("--effort", type=float, default=1)
    arguments, wrong = parser.parse_args(), False
    for name in arguments.hunts:
        outcomes = Counter[str]()
        for seed in range(arguments.first, arguments.first + arguments.systems):
            started = time.process_time()
            outcome, description = hunts[name](seed, arguments.parameters, arguments.effort)
            outcomes[outcome] += 1
            if outcome not in ("held", "proved", "violated"):
                print(
                    f"{name}, seed {seed} ({time.process_time() - started:.1f} s): {outcome}. {description}", flush=True
                )
        print(f"{name}: {', '.join(f'{count} {outcome}' for outcome, count in outcomes.most_common())}")
        wrong |= "WRONG" in outcomes
    return int(wrong)


if __name__ == "__main__":
    sys.exit(main())

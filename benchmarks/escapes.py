"""Hunt for a trajectory outside an enclosure, on random systems: `python -m benchmarks.escapes --systems 10000`.

A search looks for a run beyond each bound, and for one that gets as far as `reached` says. An ODE solver then follows
some of its best runs. Nothing here uses URDL's own flow.
"""

import argparse
import sys
import time
import traceback
from collections import Counter, defaultdict

from tests.oracles.escapes import ENDLESS_EVERY, judge, varied_case

# A cut domain is several charts, and each takes work before any is bounded.
_FOR_CUTS = 3
_PROGRESS_EVERY = 250
_FAULTS = ("ESCAPE", "OVERCLAIM", "CRASH")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--systems", type=int, default=1000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--parameters", type=int, default=15, help="the most parameters of a system")
    parser.add_argument("--effort", type=float, default=0.01)
    arguments, outcomes = parser.parse_args(), defaultdict[str, Counter[str]](Counter)
    for done, seed in enumerate(range(arguments.first, arguments.first + arguments.systems), 1):
        started, (system, when) = time.process_time(), varied_case(seed, arguments.parameters)
        try:
            effort = arguments.effort * (_FOR_CUTS if system.cut.any() else 1)
            outcome, description = judge(system, seed, **when, effort=effort)
        except Exception:
            outcome, description = "CRASH", traceback.format_exc()
        count, endless = len(system.parts), seed % ENDLESS_EVERY == 0
        for group in ("all", "5 or more parameters")[: 1 + (count >= 5)] + ("endless",) * endless:
            outcomes[group][outcome] += 1
        seconds = time.process_time() - started
        if not outcome.startswith("held") or seconds > 2:
            about = f"{system.kind}, {count} parameters{', endless' * endless}, {seconds:.1f} s"
            print(f"seed {seed} ({about}): {outcome}. {description}", flush=True)
        if done % _PROGRESS_EVERY == 0 or done == arguments.systems:
            tallies = "; ".join(f"{group}: {dict(counts.most_common())}" for group, counts in outcomes.items())
            print(f"{done} systems in {time.process_time():.0f} s. {tallies}", flush=True)
    return int(any(fault in outcomes["all"] for fault in _FAULTS))


if __name__ == "__main__":
    sys.exit(main())

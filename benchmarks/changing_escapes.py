"""Hunt for a run outside a proof, on random systems that change in time: `python -m benchmarks.changing_escapes`.

They have ticks, jitter, switches at uncertain times, coefficients of time and parameters that vary. Each gets a
`reach`, and a `verify` whose limit is just inside what a run attains. SciPy's ODE solver makes the runs, and follows
each counterexample. Nothing here uses URDL's own flow.
"""

import argparse
import sys
import textwrap
import time
import traceback
from collections import Counter, defaultdict

import numpy as np

from tests.oracles.changing import FAULTS, Finding, examine
from tests.oracles.random_changing import draw

_PROGRESS_EVERY = 250
_USUAL = ("reach held", "verify violated")
_SLOW, _WIDE = 10.0, 3.0


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--systems", type=int, default=1000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--effort", type=float, default=0.01)
    parser.add_argument(
        "--timeout", type=float, help="the most seconds for one query, which then has a process of its own"
    )
    parser.add_argument("--feature", action="append", default=[], help="skip the systems without it, such as jitter")
    parser.add_argument("--models", action="store_true", help="print every model, and not only those with a fault")
    arguments, counts, widths = parser.parse_args(), Counter[str](), defaultdict[str, list[float]](list)
    started = time.monotonic()
    for done, seed in enumerate(range(arguments.first, arguments.first + arguments.systems), 1):
        if draw(seed).features.issuperset(arguments.feature):
            finding = _reported(seed, arguments.models, effort=arguments.effort, timeout=arguments.timeout)
            counts.update(["systems", *(outcome for outcome, _ in finding.outcomes)])
            for group in ("all", *finding.system.features) if finding.width is not None else ():
                widths[group].append(finding.width)
        if done % _PROGRESS_EVERY == 0 or done == arguments.systems:
            print(f"After {time.monotonic() - started:.0f} s: {dict(counts.most_common())}", flush=True)
    print(f"{'Width over what runs fill':28}{'systems':>8}{'median':>9}{'90%':>9}{'most':>9}")
    for group, ratios in sorted(widths.items()):
        shares = np.quantile(ratios, [0.5, 0.9, 1], method="higher")
        print(f"{group:28}{len(ratios):8}" + "".join(f"{share:9.4g}" for share in shares))
    return int(any(counts[fault] for fault in FAULTS))


def _reported(seed: int, with_model: bool, **options: float) -> Finding:
    started = time.monotonic()
    try:
        finding = examine(seed, **options)
    except Exception:
        finding = Finding(draw(seed), [("CRASH", traceback.format_exc(limit=-4))])
    seconds, width = time.monotonic() - started, finding.width or 1.0
    remarks = [f"{outcome}. {description}" for outcome, description in finding.outcomes if outcome not in _USUAL]
    remarks += [f"{seconds:.1f} s"] * (seconds > _SLOW) + [f"{width:.3g} times too wide"] * (width > _WIDE)
    for remark in remarks:
        print(f"seed {seed}: {remark}", flush=True)
    if finding.faults or with_model:
        print(textwrap.indent(finding.text, "    "), flush=True)
    return finding


if __name__ == "__main__":
    sys.exit(main())

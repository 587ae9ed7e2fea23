"""Measures URDL beside its peers, and rewrites the tables of docs/performance.md: `python benchmarks/peers.py`."""

import argparse
import re
import sys
import time
from importlib import import_module
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PAGE = ROOT / "docs" / "performance.md"
#: Each section is a function from `Setup` to Markdown.
SECTIONS = {
    "textbook": "engineering_designs:textbook",
    "generated": "engineering_designs:generated",
    "whiteboard": "whiteboard:against_first_order",
    "changing": "changing:systems",
    "steps": "step_figures:textbook",
    "tuning": "tuning:designs",
    "sampling": "speed:against_scipy",
    "hylaa": "hylaa_peer:against_hylaa",
    "flowstar": "proofs:against_flowstar",
    "tightness": "proofs:tightness",
    "margin": "proofs:margin",
    "startup": "speed:startup",
    "competition": "large:competition",
    "meshes": "large:meshes",
    "chain": "scaling:chain",
    "growth": "scaling:growth",
    "jobs": "scaling:jobs",
}


def with_section(page: str, name: str, content: str) -> str:
    """The page with new text between the section's markers."""
    begin, end = f"<!-- begin {name} -->", f"<!-- end {name} -->"
    changed, count = re.subn(f"{begin}.*?{end}", lambda _: f"{begin}\n{content}\n{end}", page, flags=re.DOTALL)
    if count != 1:
        raise ValueError(f"the page needs one pair of markers for `{name}`")
    return changed


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=f"of {', '.join(SECTIONS)} (default: all)")
    parser.add_argument("--no-write", action="store_true", help="print the tables, and leave the page as it is")
    parser.add_argument("--install-hylaa", action="store_true", help="first make Hylaa's environment, from PyPI")
    hylaa = Path.home() / ".cache" / "urdl" / "hylaa"
    parser.add_argument(
        "--hylaa", type=Path, default=hylaa, metavar="DIR", help="that environment (default: %(default)s)"
    )
    parser.add_argument("--shared", type=Path, default=ROOT.parent / "shared", metavar="DIR", help="holds `arch/`")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.sections if name not in SECTIONS]:
        parser.error(f"there is no section {unknown[0]}; the sections are {', '.join(SECTIONS)}")
    return arguments


def main() -> None:
    arguments = _arguments()
    sys.path.insert(0, str(ROOT))
    from benchmarks import hylaa_peer, measuring
    from urdl.workers import one_blas_thread

    if arguments.install_hylaa:
        hylaa_peer.install(arguments.hylaa)
    setup = measuring.Setup(arguments.shared, arguments.hylaa)
    sections = {name: SECTIONS[name] for name in arguments.sections or SECTIONS}
    for name, place in ({"machine": "measuring:machine"} | sections).items():
        module, function = place.split(":")
        started = time.perf_counter()
        with one_blas_thread():
            content = getattr(import_module(f"benchmarks.{module}"), function)(setup)
        print(f"## {name} ({time.perf_counter() - started:.0f} s)\n\n{content}\n", flush=True)
        if not arguments.no_write:
            PAGE.write_text(with_section(PAGE.read_text(encoding="utf-8"), name, content), encoding="utf-8")


if __name__ == "__main__":
    main()

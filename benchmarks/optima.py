"""Printed plans against differential evolution and enumeration, on seeded random problems.

python benchmarks/optima.py [problems of each family] [family ...]
"""

import sys

import numpy as np
from common import HERE, table

sys.path.insert(0, str(HERE.parent / "tests"))
from random_plans import FAMILIES


def main(count="20", *names):
    rows, faults = [], []
    for place, family in enumerate(FAMILIES):
        if names and family.__name__ not in names:
            continue
        verdicts = {seed: family(seed) for seed in range(100 * place, 100 * place + int(count))}
        excess, broken, overclaim, doubted = np.array([*verdicts.values()]).T
        claims = f"{np.nanmax(overclaim):.1e}" if np.isfinite(overclaim).any() else ""
        worst, best = (f"{100 * each:+.3f}%" for each in (excess.max(), excess.min()))
        rows.append(
            [family.__name__.replace("_", " "), broken.sum(), worst, best, claims, doubted.sum()]
        )
        print(*rows[-1], file=sys.stderr)
        faults += [
            f"{family.__name__}({seed}): {each}"
            for seed, each in verdicts.items()
            if each.broken or not each.excess <= 1e-3 or each.overclaim > 1e-6
        ]
    header = ["Family", "broken", "worst excess", "least", "certificate − efficiency", "warned"]
    table(f"Optimal plans, {count} problems of each family", header, rows)
    if faults:
        sys.exit("\n".join(faults))


if __name__ == "__main__":
    main(*sys.argv[1:])

"""What the simulations of ``eqlpy replicate --full`` gave, so that tests can judge every check without them.

After a change to a simulated claim or its recipe, record them again: python -m tests.replicate.simulated
"""

import json
from pathlib import Path

from eqlpy.replicate.published import Check, Simulated, read_claims
from eqlpy.replicate.run import run_checks

FILE = Path(__file__).with_suffix(".json")


def _name(claim):
    return f"{claim.place}: {claim.topic}, {claim.quantity}"


def _claims():
    """Those of the full run, and the pools of the sample, which have fewer rows."""
    return {_name(claim): claim for full in (False, True) for claim in read_claims(full) if claim.samples}


def recorded(claims):
    values = json.loads(FILE.read_text(encoding="utf-8"))
    return [Check(claim, tuple(Simulated(*three) for three in values[_name(claim)])) for claim in claims]


def record():
    lines = []
    for check in run_checks(list(_claims().values()), verbose=1):
        values = [[float(f"{number:.5g}") for number in value] for value in check.computed]
        lines.append(f'"{_name(check.claim)}": {json.dumps(values, separators=(",", ":"))}')
    FILE.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


if __name__ == "__main__":
    record()

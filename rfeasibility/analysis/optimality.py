"""What `box --inner` and `flex --center` share: how near to the best they try to prove their answers, and the words."""

import math

from rfeasibility.solvers.budget import Budget
from rfeasibility.study import Study

NEARLY_BEST = 0.0089  # a little under 1%, since the answer's own proof gives some up
MOST_RIVALS = 30  # better answers that the global search may propose, most of which a closer look refutes
_SECONDS = 12.0  # of work by default; most searches end far sooner
BRIEF = 0.3  # likewise, for a box that is one finding among many


def proof_budget(study: Study, label: str, most: float = math.inf) -> Budget:
    return study.budget(label, min(most, _SECONDS))


def sentence(otherwise: str, ratio: float, subject: str) -> str:
    """How much better another answer could be. `otherwise` begins it where that is more than 1%."""
    if ratio <= 1 + 1e-9:
        claim = f"it is proven that {subject} larger"
    elif ratio <= 10:
        excess = f"{math.ceil((ratio - 1) * 1000 - 1e-6) / 10:g}%" if ratio < 3 else f"{ratio * 1.05:.2g} times"
        claim = f"it is proven that {subject} more than {excess} larger"
    else:
        claim = "no useful bound on the largest is proven"
    return f"{claim.capitalize() if ratio <= 1.01 else otherwise + claim}."

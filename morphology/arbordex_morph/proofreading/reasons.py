"""What a proofreader will see at a site. These are rules; they do not explain the model."""

import numpy as np

from arbordex_morph.proofreading.risks import Risks

MISSING_BRANCH = "a missing branch"
_HAIRPIN = np.radians(115)


def reason_at(risks: Risks, row: int) -> str:
    here = {name: column[row] for name, column in risks.evidence.strays.items()}
    is_hairpin = max(here["bend 1"], here["bend 2.5"]) > _HAIRPIN
    is_at_end = here["to end"] < 2
    action = risks.links[row].action if row in risks.links else "cut"
    rules = {
        "a link between two somata": row in risks.soma_links,
        "a gap": action == "join",
        "a jump between branches": action == "detach",
        "a loose fragment": here["fragment"] < 15 and here["share of fragment"] < 0.2,
        "a hairpin": is_hairpin,
        "a spur": here["reach"] + here["to fork"] <= 6 and here["tips below"] == 1,
        "a tangle": here["other cable near"] < 2.5 or here["forks near"] > 0.25,
        "a sudden change of thickness": abs(here["thickness dip"]) > 0.6,
        "a straight jump": here["ruled near"] > 0.7 and here["usual bend"] > 0.15,
        "a loose piece of cable": here["share of fragment"] < 0.05,
        "an end that may overshoot": is_at_end,
        "a branch that may be astray": True,
    }
    seen = next(text for text, holds in rules.items() if holds)
    return f"{seen}, which no other tracing has" if risks.is_unconfirmed[row] else seen

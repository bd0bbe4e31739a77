"""What the columns of a benchmark's scorecard mean."""

from collections.abc import Mapping
from typing import Any

RANKED, BOUND, TOO_SLOW, FAILED = STATUSES = ("ranked", "bound", "too slow", "failed")
"""In the order in which they are listed."""
QUESTIONS = ("Where does {} stand?", "Where does it fail?", "What should you try?")
"""They are answered for each predictor that is run, whose name fills the first."""
UNSOUND = "Do not trust this order"
"""How the verdict begins where a control wins."""
WORTH = "What the parts of"
"""How its paragraph on `explain` begins."""
STORED_CAME = "The stored results came with the package"


def rank_text(row: Mapping[str, Any]) -> str:
    """From the best rank that the evidence allows to the worst."""
    if row["status"] != RANKED:
        return row["status"]
    return str(row["rank"]) if row["rank"] == row["rank_worst"] else f"{row['rank']}-{row['rank_worst']}"

"""What the columns of a benchmark's scorecard mean."""

from collections.abc import Mapping
from typing import Any

RANKED, BOUND, TOO_SLOW, FAILED = STATUSES = ("ranked", "bound", "too slow", "failed")
"""In the order in which they are listed."""


def rank_text(row: Mapping[str, Any]) -> str:
    """From the best rank that the evidence allows to the worst."""
    if row["status"] != RANKED:
        return row["status"]
    return str(row["rank"]) if row["rank"] == row["rank_worst"] else f"{row['rank']}-{row['rank_worst']}"

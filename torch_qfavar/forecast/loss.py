"""The loss by which a predicted quantile is judged."""

from typing import Any

TAIL_LEVELS = (0.05, 0.1, 0.9, 0.95)


def pinball(value: Any, actual: Any, level: Any) -> Any:
    """ρ_q(y − Q), which the true quantile minimises on average. Arguments broadcast."""
    error = actual - value
    return error * (level - (error < 0))

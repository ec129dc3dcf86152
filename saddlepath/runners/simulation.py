"""An economy's `solve`, for one that is run period by period."""

from __future__ import annotations

from typing import Any

import saddlepath as sp


def simulated(model: Any, more: dict[str, Any], **length: Any) -> Any:
    """`sp.simulate`. What `more` says to a solver, such as a guess, has no bearing on it."""
    if more.get("surprises"):
        raise sp.ModelError(
            "A simulated economy foresees nothing, so it takes no surprises. Declare what changes "
            "as a Schedule."
        )
    return sp.simulate(model, **length)

"""An economy's `solve`, for one that is run period by period."""

from __future__ import annotations

from numbers import Real
from typing import Any

import saddlepath as sp
from saddlepath.runners.parameters import Number, Parameter


def length_in(module: Any) -> dict[str, Parameter]:
    """`periods` and `step` for a model file that defines `periods`, which asks for a simulation."""
    if not isinstance(getattr(module, "periods", None), Real):
        return {}
    return {
        "periods": Parameter(
            "periods", module.periods, Number(above=0), "length of the simulation"
        ),
        "step": Parameter("step", getattr(module, "step", 1), Number(above=0), "time a period"),
    }


def simulated(model: Any, more: dict[str, Any], **length: Any) -> Any:
    """`sp.simulate`. What `more` says to a solver, such as a guess, has no bearing on it."""
    if more.get("surprises"):
        raise sp.ModelError(
            "A simulated economy foresees nothing, so it takes no surprises. Declare what changes "
            "as a Schedule."
        )
    try:
        return sp.simulate(model, **length)
    except sp.ModelError as error:
        if length and "forward-looking" in str(error):
            raise sp.ModelError(
                f"{error} The file is simulated as it defines `periods`."
            ) from error
        raise

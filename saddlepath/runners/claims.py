"""A number from a paper, beside ours."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Claim:
    """`published` is None where the paper gives no number, and `ours` where there is none to find.

    `reference` was computed independently, and ours has to lie within `tolerance` of it.
    `within` is the distance from the published number at which the paper counts as confirmed,
    usually its rounding. Beyond it, `reason` says why the two differ; without a reason the
    published number is not reproduced.
    """

    source: str  # such as "Lin and Shampine (2015), Table 2"
    quantity: str
    published: float | None
    ours: float | None
    reference: float | None
    tolerance: float
    within: float = 0.0
    reason: str = ""

    @property
    def holds(self) -> bool:
        """Whether ours is within the tolerance of the reference."""
        if self.ours is None or self.reference is None:
            return self.reference is None
        return self.ours == self.reference or abs(self.ours - self.reference) <= self.tolerance

    @property
    def verdict(self) -> str:
        """How ours stands to the published number."""
        if self.published is None:
            return "not published"
        if self.ours is not None and (
            self.ours == self.published or abs(self.ours - self.published) <= self.within
        ):
            return "matches"
        return "differs" if self.reason else "not reproduced"

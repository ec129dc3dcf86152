"""Figures from Harashima (2023), MPRA Paper 119391, and reference values for them.

The references were computed independently with SciPy and CasADi, at varpi/m = 0.3 and v = 10. That
reading is inferred: the printed calibration does not give the printed results.
"""

from __future__ import annotations

from typing import Any, NamedTuple

SOURCE = "Harashima (2023)"


class Result(NamedTuple):
    """`measure` in `period` (None for the long run), with the parameters in `changes`.

    Growth is in percent, and a ratio is the second group's level over the first's. `within` is
    the gap to the published figure that its rounding allows.
    """

    section: str
    measure: str
    period: int | None
    changes: dict[str, Any]
    published: float | None
    reference: float
    tolerance: float
    within: float = 0.0


UNLIKE_SPEEDS: dict[str, Any] = {"gamma": (0.6, 0.4)}
PRINTED_TRANSFER = UNLIKE_SPEEDS | {"transfer": "printed"}
SCALED_TRANSFER = UNLIKE_SPEEDS | {"transfer": "scaled"}
LATE_STARTER = {"entry": (0, 100)}
UNLIKE_PRODUCTIVITIES = {"omega": (1.2, 0.8)}
POPULATIONS = (1e2, 1e5, 1e8)
SPEEDS = (0.4, 0.5, 0.6)
RESTRAINT = 0.01
# The paper gives no values for chi and zeta, so these are ours.
FORMULAS: dict[str, dict[str, Any]] = {
    "1": {"formula": "1"},
    "2": {},
    "2-a": {"formula": "2-a", "chi": (0.002, -0.002)},
    "2-b": {"formula": "2-b", "zeta": 0.01},
}

RESULTS = [
    Result("4.1", "growth", None, {}, 2.08, 2.080382939, 1e-9, 0.005),
    Result("4.1", "interest", None, {}, 0.0536, 0.05357304269, 1e-11, 0.00005),
    Result("4.1", "interest", 300, {}, None, 0.05360048372, 1e-11),
    Result("4.2", "consumption", 300, {"L": 1e2}, 2750, 2750.116478, 1e-6, 1),
    Result("4.2", "consumption", 300, {"L": 1e5}, 2844, 2844.904867, 1e-6, 1),
    Result("4.2", "consumption", 300, {"L": 1e8}, 2850, 2845.001801, 1e-6, 1),
    Result("4.3", "growth", None, {"rho": 0.01, "L": 1e2}, 2.34, 2.332440454, 1e-9, 0.005),
    Result("4.3", "growth", None, {"rho": 0.01, "L": 1e5}, 2.77, 2.765507654, 1e-9, 0.005),
    Result("4.3", "growth", None, {"rho": 0.01, "L": 1e8}, 3.21, 3.211343609, 1e-9, 0.005),
    Result("4.4", "growth", None, {"gamma": 0.4}, 1.69, 1.688257188, 1e-9, 0.005),
    Result("4.4", "growth", None, {"gamma": 0.6}, 2.46, 2.461217832, 1e-9, 0.005),
    Result("4.5", "capital ratio", 1500, UNLIKE_SPEEDS, None, 0.56398, 5e-6),
    Result("4.5", "consumption ratio", 1500, UNLIKE_SPEEDS, None, 0.87167, 5e-6),
    Result("4.5", "growth", 1500, UNLIKE_SPEEDS, None, 2.1124, 5e-5),
    Result("4.5", "capital ratio", 300, PRINTED_TRANSFER, 1, 0.59170, 5e-6, 0.05),
    Result("4.5", "capital ratio", 1500, PRINTED_TRANSFER, None, 0.56398, 5e-6),
    Result("4.6", "capital ratio", 200, LATE_STARTER, None, 0.79199, 5e-6),
    Result("4.6", "capital ratio", 300, LATE_STARTER, None, 0.94387, 5e-6),
    Result("4.6", "capital ratio", 500, LATE_STARTER, 1, 0.99603, 5e-6, 0.05),
    Result("4.6", "capital ratio", 300, UNLIKE_PRODUCTIVITIES, None, 0.66714, 5e-6),
    Result("4.6", "capital ratio", 1000, UNLIKE_PRODUCTIVITIES, 0.667, 0.6666667, 5e-8, 0.0005),
    Result("A3.2", "consumption", 300, FORMULAS["1"], None, 2845.001801, 1e-6),
    Result("A3.2", "capital ratio", 1500, UNLIKE_SPEEDS | FORMULAS["1"], None, 0.90669, 5e-6),
    Result("A3.2", "capital ratio", 1500, UNLIKE_SPEEDS | FORMULAS["2-a"], None, 0.39858, 5e-6),
    Result("A3.2", "capital ratio", 1500, UNLIKE_SPEEDS | FORMULAS["2-b"], None, 0.90669, 5e-6),
]

# The scaled transfer chatters, so its capital ratio over periods 300 to 1500 has only a band.
SCALED_TRANSFER_BAND = (0.986, 1.047)

# The rule as a differential equation, at date 300.
CONTINUOUS_LIMIT = {"c": 3044.764174, "k": 23015.19451}


class Plan(NamedTuple):
    """Appendix 4 at one risk aversion, for ever and to date 50 with no capital left.

    A cost is the rise in the rule's consumption that matches the plan. To date 50 it is against
    the plan that leaves the rule's capital.
    """

    growth: float
    c0: float
    welfare: float
    cost: float
    c0_to_50: float
    welfare_to_50: float
    cost_to_50: float


# fmt: off
PLANS = {
    1.0: Plan(0.1130658354, 0.04000000022, -9.805748353, 2.036315443,
              0.04626070597, -24.46258354, 0.7034967716),
    2.0: Plan(0.0565329177, 0.09653291824, -107.3122082, 0.1587368771,
              0.09731271951, -105.5992378, 0.1197114394),
    4.0: Plan(0.02826645885, 0.1247993773, -1374.133966, 0.007856164961,
              0.125043201, -1363.447489, 0.007112670166),
    5.434856885: Plan(0.02080382939, 0.1322620068, -13427.49027, 0.0,
                      0.1324398288, -13329.79871, 0.0),
}
# fmt: on

"""Figures from Privileggi (2010) and Privileggi and Marsiglio (2018), with reference values.

The references were computed independently with SciPy and CasADi: by backward shooting on the
Pontryagin conditions, and confirmed by direct collocation.
"""

from __future__ import annotations

from typing import Any, NamedTuple

SOURCE_2010 = "Privileggi (2010)"
SOURCE_2018 = "Privileggi and Marsiglio (2018)"

_SHARED = {"alpha": 0.5, "rho": 0.04, "theta": 1.0, "sigma": 1.0}
ECONOMY_2010: dict[str, Any] = _SHARED | {
    "beta": 0.0124,
    "tau": 1.0,
    "A0": 1.9707,
    "k0": 496.57,
    "cap": "wealth",
}
ECONOMY_2018: dict[str, Any] = _SHARED | {
    "beta": 0.01429,
    "tau": 0.5,
    "A0": 2.2190,
    "k0": 887.6010,
    "cap": "output",
}
TAXES = (0.0, 0.5, 0.9)
# Each paper chooses its start as the point of a turnpike with this ratio of capital to knowledge.
MU0_2010, MU0_2018 = 251.977, 400.0

# By tax: the Skiba point (A, k) on the turnpike.
TABLE_1 = {0.0: (3.0149, 581.4472), 0.5: (2.7154, 488.8517), 0.9: (2.3462, 400.5483)}
# By tax: knowledge and the date at which the turnpike is reached, the long run, and welfare.
TABLE_2 = {
    0.0: (2.2190, 0.0, "stagnation", 95.8745),
    0.5: (5.2342, 8.76, "growth", 97.8152),
    0.9: (6.1187, 8.30, "growth", 99.8471),
}


class Result(NamedTuple):
    """A number. `within` is the gap to the published one that its rounding allows."""

    published: float | None
    reference: float | None
    tolerance: float
    reason: str = ""
    within: float = 5.1e-5


_POLYNOMIAL = (
    "The paper's policy is a polynomial forced through the singular point, which the stable arm "
    "misses."
)
_MULTIPLIER = _POLYNOMIAL + " Its Euler equation also omits the multiplier of the cap on research."

RESULTS_2010 = {
    "long-run interest rate": Result(0.0557, 0.05567764, 1e-8),
    "long-run growth": Result(0.0157, 0.01567764, 1e-8),
    "long-run share of research": Result(0.1408, 0.14078940, 1e-8),
    "long-run share of capital": Result(0.1408, 0.14078940, 1e-8),
    "long-run share of consumption": Result(
        0.07184, 1 - 2 * 0.14078940, 2e-8, "A misprint: the decimal point is misplaced."
    ),
    "least beta that allows growth": Result(0.0064, 0.0064, 1e-8),
    "mu at balanced growth": Result(80.6452, 80.645161, 1e-6),
    "chi at balanced growth": Result(6.4516, 6.451613, 1e-6),
    "slope of the stable arm there": Result(0.0687, 0.068737, 1e-6),
    "mu on the stagnation line": Result(156.25, 156.25, 1e-6),
    "chi on the stagnation line": Result(12.5, 12.5, 1e-6),
    "A where the turnpike crosses it": Result(2.567, 2.566667, 1e-6, within=5e-4),
    "mu at the singular point": Result(204.4503, 204.450303, 1e-6),
    "chi at the singular point": Result(14.2986, 14.298612, 1e-6),
    "A at the singular point": Result(2.1514, 2.151388, 1e-6),
    "interest rate at the singular point": Result(0.035, 0.034968, 1e-6),
    "slope of the singular branch there": Result(0.0602, 0.060155, 1e-6),
    "mu at the end of the stable arm": Result(197, 197.6198, 1e-2, within=1),
    "least A on the stable arm": Result(None, 2.189424, 1e-6),
    "beta at which the arm meets the singular point": Result(0.0124, 0.0124177, 1e-7),
    "chi of the stable arm at the stagnation line": Result(11.3688, 11.368772, 1e-5),
    "chi of the singular branch at the stagnation line": Result(None, 11.349284, 1e-5),
    "A0": Result(1.9707, 1.970696, 1e-5),
    "k0": Result(496.57, 496.56999, 1e-5),
    "chi(0) on the singular branch": Result(17.1194, 17.119357, 1e-4),
    "date at which it reaches the stagnation line": Result(36, 35.99998, 1e-4, within=0.5),
    "date at which the spliced path has A = 73": Result(282, 281.81, 1e-2, within=0.5),
    "k at A = 73": Result(6000, 5969.43, 1e-2, within=50),
    "welfare of stagnation, the optimum": Result(None, 86.349348, 1e-6),
    "welfare of the best growth path": Result(None, 86.191163, 1e-6),
    "date at which that path reaches the turnpike": Result(None, 0.197, 1e-3),
    "welfare of the best growth path, with G <= y": Result(None, 86.187228, 1e-6),
    "A at the upper Skiba point on the turnpike": Result(None, 2.311452, 1e-4),
    "Skiba threshold in k0": Result(None, 518.5338, 1e-2),
}

RESULTS_2018 = {
    "long-run growth": Result(0.0198, 0.019770, 1e-6),
    "mu at balanced growth": Result(69.9790, 69.979006, 1e-6),
    "chi at balanced growth": Result(5.5983, 5.598321, 1e-6),
    "A0": Result(2.2190, 2.2190025, 1e-6),
    "k0": Result(887.6010, 887.600998, 1e-6),
    "k on the stagnation line at A0": Result(346.7191, 346.719140, 1e-6),
    "first Chebyshev coefficient of the policy in stagnation": Result(19.9320, 19.931982, 1e-5),
    "its last coefficient": Result(8.7e-10, -7e-11, 1e-5, "Both are zero up to rounding.", 5e-12),
    "c(0) in stagnation": Result(None, 60.222509, 1e-6),
    "welfare of growth at tau = 0": Result(95.2964, 95.67428466, 1e-6, _POLYNOMIAL),
    "date at which that path reaches the turnpike": Result(None, 8.355151, 1e-6),
    "A at that date": Result(None, 4.097887, 1e-6),
    "tax at which growth starts to win": Result(None, 0.047337, 1e-5),
    "welfare at tau = 0.1": Result(None, 96.103557, 1e-6),
    "steps of 0.1 in tau, out of ten, on which welfare rises": Result(10, 10, 0),
    "time to A_r along the turnpike, over the time from above it": Result(
        10, None, 0, "No path leaves A0 along the turnpike: the stable arm starts further right."
    ),
}

# One result for each of TAXES, or None where there is nothing to compare.
BY_TAX: dict[str, tuple[Result | None, ...]] = {
    "mu at the singular point": (
        Result(230.9069, 230.906916, 1e-6),
        Result(203.9620, 203.962028, 1e-6),
        Result(181.5192, 181.519183, 1e-6),
    ),
    "chi at the singular point": (
        Result(15.1956, 15.195622, 1e-6),
        Result(14.2815, 14.281528, 1e-6),
        Result(13.4729, 13.472905, 1e-6),
    ),
    "mu on the turnpike at A0": (
        None,
        Result(283.6535, 283.653456, 1e-6),
        Result(190.5762, 190.576220, 1e-6),
    ),
    "least A on the stable arm": tuple(
        Result(None, A, 1e-6) for A in (2.935080, 2.581976, 2.323999)
    ),
    "c on the turnpike at A = 4": tuple(
        Result(None, c, 1e-4) for c in (39.481843, 34.402757, 30.492904)
    ),
    "welfare on the turnpike at A = 4": tuple(
        Result(None, V, 1e-6) for V in (96.558984, 94.970447, 93.540231)
    ),
    "Table 2, welfare": (
        Result(TABLE_2[0.0][3], 95.87450904, 1e-6),
        Result(TABLE_2[0.5][3], 98.01856984, 1e-6, _MULTIPLIER),
        Result(TABLE_2[0.9][3], 100.18188268, 1e-6, _MULTIPLIER),
    ),
    "Table 2, A_r": (
        Result(TABLE_2[0.0][0], 2.2190, 1e-4),
        Result(TABLE_2[0.5][0], 5.331911, 1e-4, _MULTIPLIER),
        Result(TABLE_2[0.9][0], 6.249809, 1e-4, _MULTIPLIER),
    ),
    "Table 2, t0": (
        Result(TABLE_2[0.0][1], 0.0, 1e-5),
        Result(TABLE_2[0.5][1], 8.896687, 1e-5, _MULTIPLIER),
        Result(TABLE_2[0.9][1], 8.446009, 1e-5, _MULTIPLIER),
    ),
    "c(0)": (None, Result(None, 41.180564, 1e-3), Result(None, 41.813024, 1e-3)),
    "number of Skiba points on the turnpike": tuple(
        Result(1, count, 0, "Stagnation wins on an interval of A, which is empty at a high tax.")
        for count in (2, 2, 0)
    ),
    "Table 1, A": (
        Result(TABLE_1[0.0][0], 3.080286, 1e-4, _POLYNOMIAL),
        Result(TABLE_1[0.5][0], 2.403349, 1e-4, _POLYNOMIAL),
        Result(TABLE_1[0.9][0], None, 0, "There is no tie: growth wins all along the turnpike."),
    ),
    "Table 1, k": (
        Result(TABLE_1[0.0][1], 574.6761, 1e-2, _POLYNOMIAL),
        Result(TABLE_1[0.5][1], 550.5002, 1e-2, _POLYNOMIAL),
        Result(TABLE_1[0.9][1], None, 0, "There is no tie: growth wins all along the turnpike."),
    ),
    "A at the lower Skiba point": (
        Result(None, 2.150910, 1e-4),
        Result(None, 2.283878, 1e-4),
        None,
    ),
    "Skiba threshold in k0": tuple(Result(None, k, 1e-2) for k in (915.4641, 623.9259, 353.2237)),
}

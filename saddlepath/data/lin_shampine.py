"""Lin and Shampine (2015): the two calibrations, and the numbers that the paper reports."""

import math

SOURCE = "Lin and Shampine (2015)"

# Tables 1 and 3, each with the new patent length of its experiment. Only mu is rounded there, so it
# is worked out again.
BENCHMARK = {
    "alpha": 0.36,
    "sigma": 1.75,
    "delta": 0.045,
    "phi1": 0.47,
    "phi2": 0.48,
    "psi": 0.75,
    "lam_m": 0.03,
    "rho": 0.025,
    "gamma": 2.0,
    "n": 0.01,
    "g_h": 0.0125,
    "T0": 20.0,
    "T1": math.inf,
}
CALIBRATIONS = {
    "benchmark": BENCHMARK,
    "alternative": BENCHMARK | {"delta": 0.06, "phi1": 0.20, "psi": 3.6, "T1": 23.17},
}

_HAZARD = "The paper's own parameters give psi gV = 0.0606."
_DATED = "The turn is very flat; the paper's date is approximate."

# Where the paper says it, the quantity, the published number, the distance at which that counts as
# confirmed, the reference value, its tolerance, and why the two differ. Reference values were
# computed independently with SciPy and CasADi, under the published timing.
Row = tuple[str, str, float, float, float, float, str]
FIGURES: dict[str, list[Row]] = {
    "benchmark": [
        ("Table 1", "mu", 0.2176, 5e-5, 0.2176351823, 1e-9, ""),
        ("section 3.3", "old C", 1.361958, 5e-7, 1.36195807, 1e-7, ""),
        (
            "footnote 31",
            "old r",
            0.006921154,
            5e-10,
            0.0692115385,
            1e-9,
            "The paper prints one zero too many.",
        ),
        ("Table 2", "old gY", 0.032, 5e-4, 0.032106, 1e-6, ""),
        ("Table 2", "old gy", 0.022, 5e-4, 0.022106, 1e-6, ""),
        ("Table 2", "old gTFP", 0.014, 5e-4, 0.014148, 1e-6, ""),
        ("Table 2", "old sV", 0.026, 5e-4, 0.026275, 1e-6, ""),
        ("Table 2", "old sK", 0.23, 5e-3, 0.234825, 1e-6, ""),
        ("Table 2", "old K/Y", 3.0, 0.05, 3.045494, 1e-6, ""),
        ("Table 2", "old Te", 12, 0.5, 12.453426, 1e-6, ""),
        ("section 3.3", "old markup", 1.11, 5e-3, 1.106231, 1e-6, ""),
        ("Table 2", "old K", 5.61, 5e-3, 5.613527, 1e-6, ""),
        ("Table 2", "old zeta", 0.18, 5e-3, 0.180879, 1e-6, ""),
        ("Table 2", "old v", 0.95, 5e-3, 0.951772, 1e-6, ""),
        ("Table 2", "old lam", 0.022, 5e-4, 0.021808, 1e-6, ""),
        ("section 3.3", "C(0) for T1 = 25", 1.361586, 5e-7, 1.36158634, 2e-7, ""),
        ("section 3.3", "C(0) for T1 = 30", 1.361596, 5e-7, 1.36159606, 2e-7, ""),
        ("section 3.3", "C(0) for T1 = 50", 1.362942, 5e-7, 1.36294228, 2e-7, ""),
        ("section 3.3", "rbar(0) for T1 = 25", 0.06922433, 2e-8, 0.069224332, 1e-8, ""),
        ("section 3.3", "rbar(0) for T1 = 30", 0.06921155, 2e-8, 0.069211556, 1e-8, ""),
        ("section 3.3", "rbar(0) for T1 = 50", 0.06921608, 2e-8, 0.069216062, 1e-8, ""),
        ("Figure 3", "long-run optimal length", math.inf, 0, math.inf, 0, ""),
        ("Figure 3", "optimal zeta", 0.49, 5e-3, 0.4921875, 1e-6, ""),
        ("section 4.2", "optimal C", 1.43, 5e-3, 1.426552, 1e-6, ""),
        ("section 4.2", "omega", -0.0033, 5e-5, -0.00328139, 2e-7, ""),
        ("footnote 35", "V: half-life", 50, 1, 50.8, 0.2, ""),
        ("footnote 35", "zeta: half-life", 10, 0.5, 9.7, 0.2, ""),
        ("footnote 35", "K: moves away for", 45, 0.5, 49.7, 0.3, ""),
        ("footnote 35", "K: half-life", 73, 0.5, 66.7, 0.3, ""),
        ("section 4.2", "C: moves away for", 31, 0.5, 32.3, 0.3, _DATED),
        ("section 4.2", "C: recovers in", 33, 0.5, 32.3, 0.3, _DATED),
        ("section 4.2", "C: half-life after recovery", 36, 0.5, 52.2, 0.3, ""),
    ],
    "alternative": [
        ("Table 3", "mu", 0.3034, 5e-5, 0.3034092025, 1e-9, ""),
        ("Table 4", "old gY", 0.028, 5e-4, 0.028062, 1e-6, ""),
        ("Table 4", "old gy", 0.018, 5e-4, 0.018062, 1e-6, ""),
        ("Table 4", "old gTFP", 0.012, 5e-4, 0.011560, 1e-6, ""),
        ("Table 4", "old sV", 0.03, 5e-3, 0.031560, 1e-6, ""),
        ("Table 4", "old sK", 0.26, 5e-3, 0.261372, 1e-6, ""),
        ("Table 4", "old K/Y", 3, 0.5, 2.968034, 1e-6, ""),
        ("Table 4", "old r", 0.06, 5e-3, 0.061125, 1e-6, ""),
        ("Table 4", "old Te", 9, 0.5, 9.233831, 1e-6, ""),
        ("section 4.2", "old C", 1.3029, 5e-5, 1.302937, 1e-6, ""),
        ("Table 4", "old K", 5.5, 0.05, 5.469289, 1e-6, ""),
        ("Table 4", "old zeta", 0.008, 5e-4, 0.008169, 1e-6, ""),
        ("Table 4", "old v", 0.75, 5e-3, 0.750861, 1e-6, ""),
        ("Table 4", "old lam", 0.068, 5e-4, 0.060615, 1e-6, _HAZARD),
        ("Table 4", "old premium", 0.098, 5e-4, 0.090615, 1e-6, _HAZARD),
        ("Figure 3", "long-run optimal length", 23.17, 5e-3, 23.167452, 1e-3, ""),
        ("Figure 3", "optimal zeta", 0.085, 5e-4, 0.084598, 1e-4, ""),
        ("section 4.2", "optimal C", 1.3037, 5e-5, 1.303694, 1e-6, ""),
        ("section 4.2", "omega", -0.0021, 5e-5, -0.00210205, 2e-7, ""),
        ("section 4.2", "C: moves away for", 68, 0.5, 69.6, 0.5, _DATED),
        ("section 4.2", "C: recovers in", 110, 0.5, 171.2, 0.5, ""),
        ("section 4.2", "C: half-life after recovery", 45, 0.5, 43.1, 0.5, _DATED),
    ],
}

# Omega of the two experiments under the exact timing, from the same independent computation.
EXACT_OMEGA = {"benchmark": 0.00098032, "alternative": -0.00255057}

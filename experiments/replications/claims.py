"""The papers' claims. Each experiment gives its two sets of results, and its claims.

A claim is its words, the paper's figure, and a function from results to our figure and whether it holds. A claim that
is tested again in another way is shown again, but counted once.
"""

from dataclasses import replace

import numpy as np

from experiments.presets import preset
from experiments.replications.trial import BUDGET, both, estimate
from socmc.estimators import AdaptiveGain, Aesmo, Ekf, EnhancedEkf, JointEkf, TwoStageEkf, Ukf
from socmc.export import export_c

LATE, CONVERGENCE = "max_abs_error_after_deadline", "convergence_time_s"
FOR_THE_BAND = replace(BUDGET, objective="cvar", metric=LATE)
PAPER_A = {"adaptive_gain": AdaptiveGain.from_paper("A_per_sample"), "ekf": Ekf.from_paper("A")}
PAPER_B = ("pid", "pi", "srckf", "smo", "luenberger")
WITH_TABLES = "Nath et al.: the same claim, with tables of R and C over SOC"
OTHER_LOAD, OTHER_READING = "initial_soc_grid profile=nedc", "aging estimators.adaptive_gain.paper=A"
REPEATS = (WITH_TABLES, OTHER_LOAD, OTHER_READING)
"""The claims, and the whole experiments, that test an earlier claim again."""


def within(label, points):
    return lambda r: (f"worst {r.worst(label):.2f}", r.worst(label) <= points)


def means(r, labels, column="rmse", spec=".2f"):
    return "; ".join(f"`{label}` {r.mean(label, column):{spec}}" for label in labels)


def ahead(label, rivals, column="rmse", spec=".2f", **where):
    def judge(results):
        r = results.where(**where) if where else results
        return means(r, (label, *rivals), column, spec), all(r.less(label, rival, column) for rival in rivals)

    return judge


def paper_a(study):
    """Paper A prints no time unit for its gains. As per sample at its 10 Hz they converge, so that reading is used."""
    ekf = replace(PAPER_A["ekf"], q=0.0015 * 10 * study.dt_s, r=5 / (10 * study.dt_s))
    return PAPER_A | {"ekf": ekf}


def rint_mc():
    study = preset("rint_mc", "estimators=[aesmo]", "scenarios.n=2000")
    study = replace(study, estimators={"held": Aesmo.from_paper("E"), "tabled": Aesmo()})
    return both(study, tuning=FOR_THE_BAND), [
        (
            "Nath et al.: `aesmo` stays within 5 points if R0 is up to 20% wrong, with R and C fixed as in the paper",
            "5",
            within("held", 5),
        ),
        (WITH_TABLES, "", within("tabled", 5)),
    ]


def noise():
    study = preset("noise", "scenarios.n=500")

    def usable(r):
        return means(r, PAPER_A, LATE), all(r.worst(label) <= 5 for label in PAPER_A)

    return both(study, paper_a(study), FOR_THE_BAND), [
        (
            "Nath et al.: `aesmo` (with tables) stays within 5 points with 5% current noise and 1% voltage noise",
            "5",
            within("aesmo", 5),
        ),
        ("Adaptive-gain paper: both methods stay usable (test: largest error within 5 points)", "", usable),
    ]


def disturbance():
    return both(preset("disturbance"), {"ukf": Ukf.from_paper("E")}), [
        (
            "Nath et al.: the switching term makes `aesmo` converge sooner (time in s)",
            "",
            ahead("aesmo", ["aesmo_linear"], CONVERGENCE, ".0f"),
        ),
        ("Nath et al.: `aesmo` has a lower RMSE than `ukf`", "", ahead("aesmo", ["ukf"])),
    ]


def initial_soc(load):
    estimators = "[aukf,asmo,luenberger,smo,pi,pid,srckf]" if load == "dst" else "[aukf,asmo]"
    claims = [
        (
            f"Adaptive-UKF paper: from a guess of 0 in {load.upper()}, `aukf` converges before `asmo` (time in s)",
            "388 against 500",
            ahead("aukf", ["asmo"], CONVERGENCE, ".0f", initial_guess=0),
        ),
        (
            f"Adaptive-UKF paper: `aukf` has a lower RMSE than `asmo` in {load.upper()}",
            "1.40 against 2.74",
            ahead("aukf", ["asmo"]),
        ),
    ]
    if load == "dst":
        claims.append(
            (
                "Observer comparison: `pid` converges fastest (time in s)",
                "",
                ahead("pid", PAPER_B[1:], CONVERGENCE, ".0f"),
            )
        )
    return both(preset("initial_soc_grid", f"profile={load}", f"estimators={estimators}", "scenarios.n=550")), claims


def r0_grid():
    def varies_less(r):
        spread = {}
        for label in ("asmo", "aukf"):
            by_noise = r.values(label, "rmse").reshape(-1, 10)  # The ten grid points cycle.
            spread[label] = estimate(np.ptp(by_noise, axis=1))
        return "; ".join(f"`{k}` {v}" for k, v in spread.items()), spread["asmo"].high < spread["aukf"].low

    return both(preset("r0_grid", "scenarios.n=500")), [
        ("Adaptive-UKF paper: with R0 scaled by 0.2 to 2, the RMSE of `asmo` has the smaller range", "", varies_less)
    ]


def ocv_mismatch():
    return both(preset("ocv_mismatch")), [
        (
            "Adaptive-UKF paper: with a four-segment OCV curve, `asmo` has the lower RMSE after converging",
            "",
            ahead("asmo", ["aukf"], "rmse_converged"),
        )
    ]


def temperature_swap():
    study = preset("temperature_swap", "scenarios.n=450")

    def grows(r):
        matched = r.rows.temperature_c == r.rows.model_temperature_c
        right, wrong = (estimate(100 * r.rows[LATE][rows].fillna(1)) for rows in (matched, ~matched))
        return f"right model {right}; wrong {wrong}", right.high < wrong.low

    def ranking(results):
        r = results.where(temperature_c=10, model_temperature_c=20)
        return means(r, PAPER_B), all(r.less(a, b) for a, b in zip(PAPER_B, PAPER_B[1:]))

    return both(study, paper_a(study)), [
        (
            "Adaptive-gain paper, observer comparison: a model for the wrong temperature raises the largest error",
            "",
            grows,
        ),
        (
            "Observer comparison: in the cold, the RMSE rises in the order shown (cell at 10 °C, model for 20 °C)",
            "0.8, 1.9, 2.2, 2.3, 4.8",
            ranking,
        ),
    ]


def aging(reading="A_per_sample"):
    study = preset("aging", "estimators=[adaptive_gain,ekf]", "scenarios.n=350")
    printed = paper_a(study) | {"adaptive_gain": AdaptiveGain.from_paper(reading)}

    def throughout(r):
        return means(r, PAPER_A), all(r.where(soh=soh).less("adaptive_gain", "ekf") for soh in r.rows.soh.unique())

    return both(study, printed), [
        (
            "Adaptive-gain paper: `adaptive_gain` tolerates 3% of capacity fade (test: within 5 points)",
            "",
            lambda r: within("adaptive_gain", 5)(r.where(soh=0.97)),
        ),
        (
            "Adaptive-gain paper: `adaptive_gain` has a lower RMSE than `ekf` at every state of health",
            "worst 1.73 against 3.83",
            throughout,
        ),
    ]


def sensor_bias():
    study = preset("sensor_bias", "estimators=[adaptive_gain,ekf,pi,pid,srckf]", "scenarios.n=500")

    def rise(r, label, low, high):
        return estimate(r.where(**high).values(label, "rmse") - r.where(**low).values(label, "rmse"))

    def shrugs(observers, rival, bias):
        def judge(r):
            low, high = ({"current_bias_a": b, "voltage_noise_damped_v": 0.005} for b in (0, bias))
            rises = {label: rise(r, label, low, high) for label in (*observers, rival)}
            holds = all(rises[label].high < rises[rival].low / 2 for label in observers)
            return "; ".join(f"`{label}` {figure}" for label, figure in rises.items()), holds

        return judge

    def suffer(r):
        low, high = ({"current_bias_a": 0, "voltage_noise_damped_v": v} for v in (0.005, 0.2))
        rises = {label: rise(r, label, low, high) for label in ("pi", "pid", "srckf")}
        return "; ".join(f"`{label}` {figure}" for label, figure in rises.items()), all(
            f.low > 0 for f in rises.values()
        )

    return both(study, paper_a(study)), [
        (
            "Adaptive-gain paper: a bias of 100 mA raises the observer's RMSE less than half as much as the filter's",
            "",
            shrugs(["adaptive_gain"], "ekf", 0.1),
        ),
        (
            "Observer comparison: the same is true for this paper's largest bias, which is 0.43 A on this cell",
            "",
            shrugs(["pi", "pid"], "srckf", 0.43),
        ),
        ("Observer comparison: voltage noise harms all methods (rise in RMSE from 5 to 200 mV of noise)", "", suffer),
    ]


def parameter_drift():
    def dominates(r):
        r0, *others = (r.where(swing_target=j).values("pid", "voltage_rmse_v").mean() for j in range(5))
        return f"R0 {r0:.1f}; others {min(others):.1f} to {max(others):.1f}", r0 > 2 * max(others)

    return both(preset("parameter_drift", "estimators=[pid]")), [
        (
            "Observer comparison: a swing in R0 matters more than in any other R or C (voltage RMSE of `pid` in mV)",
            "13.6 against about 2",
            dominates,
        )
    ]


def parameter_error():
    classes = {"ekf": Ekf, "joint_ekf": JointEkf, "two_stage_ekf": TwoStageEkf, "enhanced_ekf": EnhancedEkf}
    printed = {label: cls.from_paper("D") for label, cls in classes.items()}
    return both(preset("parameter_error", "scenarios.n=256"), printed, FOR_THE_BAND), [
        (
            "EKF review: `ekf` fails if all parameters are 20% wrong (test: error over 5 points)",
            "",
            lambda r: (f"worst {r.worst('ekf'):.2f}", r.worst("ekf") > 5),
        ),
        ("EKF review: `joint_ekf` stays within 2 points", "2", within("joint_ekf", 2)),
        ("EKF review: `two_stage_ekf` stays within 2 points", "2", within("two_stage_ekf", 2)),
        ("EKF review: `enhanced_ekf` stays within 1 point", "1", within("enhanced_ekf", 1)),
    ]


def slow_sampling():
    def converge(r):
        observers = [label for label in PAPER_B if label != "srckf"]
        return means(r, observers, LATE), all(r.worst(label) <= 5 for label in observers)

    return both(preset("slow_sampling", "scenarios.n=256")), [
        (
            "Observer comparison: the observers converge with 10 s samples (test: largest error within 5 points)",
            "",
            converge,
        ),
        (
            "Observer comparison: `srckf` drifts (test: error over 5 points)",
            "",
            lambda r: (f"worst {r.worst('srckf'):.2f}", r.worst("srckf") > 5),
        ),
    ]


EXPERIMENTS = {
    "rint_mc": rint_mc,
    "noise": noise,
    "disturbance": disturbance,
    "initial_soc_grid": lambda: initial_soc("dst"),
    OTHER_LOAD: lambda: initial_soc("nedc"),
    "r0_grid": r0_grid,
    "ocv_mismatch": ocv_mismatch,
    "temperature_swap": temperature_swap,
    "aging": aging,
    OTHER_READING: lambda: aging("A"),
    "sensor_bias": sensor_bias,
    "parameter_drift": parameter_drift,
    "parameter_error": parameter_error,
    "slow_sampling": slow_sampling,
}


def costs():
    """Rows of claim, the paper's figure, ours and whether it holds, from the exported C's operations in a step."""

    def count(name, *labels):
        exported = export_c(preset(name, f"estimators=[{','.join(labels)}]"))
        return [sum(exported[label].operations.values()) for label in labels]

    observer, ekf = count("aging", "adaptive_gain", "ekf")
    asmo, aukf = count("r0_grid", "asmo", "aukf")
    two_stage, joint = count("parameter_error", "two_stage_ekf", "joint_ekf")
    return [
        (
            "Adaptive-gain paper: `adaptive_gain` costs less than `ekf`",
            "72% less",
            f"{observer} against {ekf}: {1 - observer / ekf:.0%} less",
            observer < ekf,
        ),
        (
            "Adaptive-UKF paper: `asmo` costs less than `aukf`",
            "0.44 times as much",
            f"{asmo} against {aukf}: {asmo / aukf:.2f} times as much",
            asmo < aukf,
        ),
        (
            "EKF review: the two-stage filter needs fewer operations than the joint one",
            "558 fewer",
            f"{two_stage} against {joint}",
            two_stage < joint,
        ),
    ]

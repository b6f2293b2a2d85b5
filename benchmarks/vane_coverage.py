"""How often the 95 % interval of `vane steps` holds the true slope, over simulated logs.

Each 50 logs cross five winds (three simulated, two real records replayed) with ten faults of the vane or
logger. Slope, controller, noise and length are drawn at random.
Run: python benchmarks/vane_coverage.py [LOGS] [FIRST_SEED] [TABLE.csv]
"""

import sys

import numpy as np
import pandas as pd
from vane_logs import DAY, FAULTS, WINDS, random_controller, simulated_log, wind_record

from waketrack.core.errors import WaketrackError
from waketrack.vane.steps import analyse_steps


def case(seed):
    """What a log is made from, and the log."""
    rng = np.random.default_rng(seed)
    wind, fault = WINDS[seed % len(WINDS)], FAULTS[seed // len(WINDS) % len(FAULTS)]
    slope = rng.choice([1.0, rng.uniform(0.7, 1.1)])
    record = wind_record(wind, rng, DAY * rng.choice([1, 2, 4]))
    controller = random_controller(rng)
    made = {"seed": seed, "wind": wind, "fault": fault, "truth": slope, **controller.model_dump()}
    return made, simulated_log(record, slope, controller, fault, rng)


def trial(seed):
    made, log = case(seed)
    try:
        result = analyse_steps(log)
    except WaketrackError as error:
        return made | {"refusal": error.cause}
    low, high = result.slope_interval
    published_low, published_high = result.published.slope_interval
    return made | {
        "manoeuvres": result.manoeuvres,
        "lag": result.vane_lag,
        "error": result.slope - made["truth"],
        "half_width": (high - low) / 2,
        "covered": float(low <= made["truth"] <= high),
        "published_error": result.published.slope - made["truth"],
        "published_covered": float(published_low <= made["truth"] <= published_high),
    }


def summary(trials):
    return pd.Series(
        {
            "logs": len(trials),
            "refused": trials.error.isna().sum(),
            "covered": trials.covered.sum(),
            "bias": trials.error.mean(),
            "rms": np.sqrt((trials.error**2).mean()),
            "half width": trials.half_width.median(),
            "published covered": trials.published_covered.sum(),
            "published error": trials.published_error.median(),
        }
    )


def main(logs=500, first_seed=20_000, table=None):
    trials = pd.DataFrame([trial(int(first_seed) + number) for number in range(int(logs))])
    if table:
        trials.to_csv(table, index=False)
    groups = {"all": trials, **dict(list(trials.groupby("wind"))), **dict(list(trials.groupby("fault")))}
    print(pd.DataFrame({name: summary(group) for name, group in groups.items()}).T.round(3).to_string())
    hundreds = trials.groupby(trials.index // 100).covered.sum()
    print("covered in each 100 logs:", *map(int, hundreds))


if __name__ == "__main__":
    main(*sys.argv[1:])

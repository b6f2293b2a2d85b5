"""Whether the verdict's 95 % is 95 %, over campaigns whose conditions the settings do not reveal.

    python benchmarks/compare_verdicts.py FOLDER [--first 0] [--count 200] [--tracked OTHER_FOLDER]

The campaigns of `drawn_campaigns` are written to FOLDER unless they are there. Each is tracked and
compared. A correction is wrong if it changes a slope or offset that was sound, or leaves readings of up to
10 deg further from the truth than they were. Intervals that are not given count neither for nor against the
coverage.
"""

import argparse
import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import waketrack

GROUPS = ("on_ground", "elevations", "scada_seconds", "steered", "skew_law", "site", "strong_veer")
READINGS = np.linspace(-10, 10, 21)


def trial(folder, result):
    truth = json.loads((folder / "truth.json").read_text())
    try:
        if not result.exists():
            result.parent.mkdir(parents=True, exist_ok=True)
            waketrack.track_campaign(folder / "campaign.toml", result, workers=1)
        found = waketrack.compare_campaign(folder / "campaign.toml", result)
    except waketrack.InsufficientDataError as error:
        return truth | {"outcome": "none", "headline": error.cause}
    wake = waketrack.open_result(result, snapshots=False)
    true_blocks = pd.read_csv(folder / "truth.csv", index_col=0, parse_dates=True).misalignment
    errors = wake.misalignment.squeeze().to_series() - true_blocks
    row = truth | {"outcome": found.verdict.outcome, "headline": found.verdict.headline}
    for name in ("slope", "offset"):
        row[f"{name}_found"] = getattr(found, name)
        row[f"{name}_low"], row[f"{name}_high"] = getattr(found, f"{name}_interval")
        row[f"{name}_saved"] = getattr(found.verdict.correction.transfer, name)
    return row | {"blocks": errors.count(), "block_bias": errors.mean(), "block_scatter": errors.std()}


def scores(table):
    def left_over(slope, offset):
        error = np.outer(table.slope - slope, READINGS) + (table.offset - offset).to_numpy()[:, None]
        return np.sqrt(np.mean(error**2, axis=1))

    corrected = table.outcome == "correct"
    needless = ((table.slope == 1) & (table.slope_saved != 1)) | (
        (table.offset == 0) & (table.offset_saved != 0)
    )
    worse = left_over(table.slope_saved, table.offset_saved) > left_over(1.0, 0.0)
    mended = corrected & ((table.offset_saved - table.offset).abs() <= 2)
    large = table.offset.abs() >= 5
    found = {"campaigns": len(table)}
    for name in ("offset", "slope"):
        given = table.dropna(subset=f"{name}_low")
        low, high = given[f"{name}_low"], given[f"{name}_high"]
        found[f"{name}s given"] = len(given)
        found[f"{name} held %"] = 100 * given[name].between(low, high).mean()
        found[f"{name} +-"] = ((high - low) / 2).median()
    return found | {
        "wrong %": 100 * (corrected & (needless | worse)).mean(),
        "5 deg mended %": 100 * mended[large].mean(),
        "if surveyed %": 100 * mended[large & table.surveyed].mean(),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--count", type=int, default=200)
    parser.add_argument("--tracked", type=Path, help="Where results are kept; empty it to track again.")
    given = parser.parse_args()
    tracked = given.tracked or given.folder / "tracked"
    warnings.simplefilter("ignore", waketrack.WaketrackWarning)
    rows = []
    for seed in range(given.first, given.first + given.count):
        folder = given.folder / f"{seed:03}"
        if not (folder / "truth.json").exists():
            from drawn_campaigns import write

            write(seed, folder)
        rows.append(trial(folder, tracked / f"{seed:03}.nc"))
    table = pd.DataFrame(rows)
    table["site"] = np.select([table.lean > 0, table.ground_slope > 0], ["floating", "sloping"], "level")
    table["strong_veer"] = table.veer > 7
    table.to_csv(tracked / "verdicts.csv", index=False)
    parts = {f"{key} {value}": part for key in GROUPS for value, part in table.groupby(key)}
    summary = {name: scores(part) for name, part in ({"all": table} | parts).items()}
    print(pd.DataFrame(summary).T.round(2).to_string())


if __name__ == "__main__":
    main()

"""Both tracking methods against the truth: python benchmarks/accuracy.py [--only PART] [--blocks N]

Prints the figures of docs/validation.md. The parts `reference` and `others` need the data in ../shared;
`--campaigns FOLDER` scores the campaigns in another folder instead.
"""

import argparse
import runpy
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np

from waketrack.campaign.track import track_campaign
from waketrack.io.settings_file import load_settings
from waketrack.simulate import Scenario, simulate_campaign
from waketrack.wake.track import track_scans

SHARED = Path(__file__).resolve().parents[2] / "shared"
METHODS = ("joint", "published")
PPI = {"pattern": "ppi", "scan_width": 30, "gates": 40, "snapshot_seconds": 20}
SCENARIOS = {
    "default": {},
    "flat top, no hub jet": {"wake_shape": "disc"},
    "bell": {"wake_shape": "bell"},
    "wide ring": {"wake_shape": "ring"},
    "curled, misaligned by 12°": {"wake_shape": "curled", "misalignment": 12},
    "air follows the path": {"wake_flow": "along_path", "swirl": -1},
    "rotor 60 m": {"rotor_diameter": 60, "hub_height": 55},
    "rotor 220 m": {"rotor_diameter": 220, "hub_height": 140},
    "veer -15°, shear 0.3": {"veer": -15, "shear": 0.3},
    "lopsided, veer 12°, shear 0.3": {"lopsided": True, "veer": 12, "shear": 0.3},
    "neighbour 4 D upwind": {"neighbour_offsets": (0, 0.3, -0.5, 0.8, -1.2)},
    "thrust coefficient 0.3": {"thrust_coefficient": 0.3},
    "turbulence 4 %": {"turbulence_intensity": 0.04},
    "turbulence 14 %": {"turbulence_intensity": 0.14},
    "turbulence 20 %": {"turbulence_intensity": 0.2},
    "turbulence 28 %": {"turbulence_intensity": 0.28},
    "scan ±6°": {"scan_width": 6},
    "scan ±12°": {"scan_width": 12},
    "scan ±30°": {"scan_width": 30},
    "scan ±6°, no hub jet": {"scan_width": 6, "wake_shape": "disc"},
    "scan ±12°, no hub jet": {"scan_width": 12, "wake_shape": "disc"},
    "misaligned by -20°": {"misalignment": -20, "misalignment_spread": 2},
    "misaligned by 30°": {"misalignment": 30, "misalignment_spread": 1},
    "misaligned by 30°, scan ±45°": {"misalignment": 30, "misalignment_spread": 1, "scan_width": 45},
    "origin 0.03 D aside": {"origin": (3.5, 0)},
    "origin 0.1 D aside": {"origin": (11.6, 0)},
    "bent by 1° per D, 1 to 4 D": {"bend": 1, "stations": (1, 2, 3, 4), "scan_width": 30},
    "PPI ±30°, 1 to 4 D": PPI | {"stations": (1, 2, 3, 4)},
    "PPI ±30°, 3 to 7 D": PPI | {"stations": (3, 4, 5, 6, 7), "skew_fades": True},
    "stacked PPIs": {"pattern": "stacked_ppi", "scan_width": 30, "scan_height": 15, "snapshot_seconds": 30},
    "rosette ±30°": {"pattern": "rosette", "scan_width": 30},
}


def rms(values):
    values = np.asarray(values)
    return np.sqrt(np.nanmean(values**2)) if np.isfinite(values).any() else np.nan


def row(*cells):
    print("| " + " | ".join(str(cell).replace("nan", "none") for cell in cells) + " |", flush=True)


def with_method(settings, method):
    return settings.model_copy(update={"tracking": settings.tracking.model_copy(update={"method": method})})


def reference_campaigns(campaigns, methods):
    score = runpy.run_path(str(SHARED / "score.py"))["score"]
    for folder in sorted(campaigns.iterdir()):
        settings = load_settings(folder / "campaign.toml")
        if settings.farm.layout:
            continue  # A ground lidar has a method and a benchmark of its own.
        variants = {method: with_method(settings, method) for method in methods}
        if settings.mast.files:
            variants["joint, no mast"] = settings.model_copy(update={"mast": type(settings.mast)()})
        for name, variant in variants.items():
            with tempfile.TemporaryDirectory() as scratch:
                track_campaign(variant, Path(scratch) / "wake.nc", workers=1)
                scores = score(Path(scratch) / "wake.nc", folder)
            row(folder.name, name, *(f"{key} {value:.3f}" for key, value in scores.items()))


def other_simulations():
    """A virtual sector scan in the mean wakes of two other large-eddy simulations."""
    sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
    from tests.wake.joint.virtual_lidar import FAR, NEAR, others_wakes, track_flow

    for stations in (NEAR, FAR):
        errors, stated = [], []
        for misalignment, wind in others_wakes(SHARED / "data"):
            result = track_flow(wind, misalignment, "sector", stations)
            errors.append(float(result.misalignment) - misalignment)
            stated.append(float(result.misalignment_error))
        found, honesty = np.isfinite(errors).sum(), rms(np.divide(errors, stated))
        row(stations, f"{found} of {len(errors)}", f"rmse {rms(errors):.2f}", f"error / stated {honesty:.1f}")


def simulated_campaigns(blocks, seed, methods):
    row("wake or scan", "blocks", "angle", "error / stated", "centre", "blocks", "angle", "centre")
    for number, (name, knobs) in enumerate(SCENARIOS.items()):
        campaign = simulate_campaign(Scenario(blocks=blocks, seed=seed + number, **knobs))
        truth, cells = campaign.truth, []
        for method in methods:
            result = track_scans(campaign.scans, with_method(campaign.settings, method), campaign.mast)
            error = result.wake_angle - truth.wake_angle
            centres = result.centre_y - truth.centre_y.reindex(time=result.time, method="nearest")
            miss = rms(centres.sel(station=1, method="nearest")) / campaign.settings.turbine.rotor_diameter
            honesty = [f"{rms(error / result.wake_angle_error):.1f}"] if method == "joint" else []
            cells += [f"{float(error.notnull().mean()):.0%}", f"{rms(error):.2f}", *honesty, f"{miss:.3f}"]
        row(name, *cells)


def stopped_turbines(blocks, seed):
    scans = {"grid": {}, "PPI": PPI | {"stations": (1, 2, 3, 4)}}
    waked = {f"{name}, waked": knobs | SCENARIOS["neighbour 4 D upwind"] for name, knobs in scans.items()}
    for name, knobs in (scans | waked).items():
        for intensity in (0.08, 0.14, 0.2):
            stopped = {"stopped_blocks": tuple(range(blocks)), "turbulence_intensity": intensity}
            campaign = simulate_campaign(Scenario(blocks=blocks, seed=seed, **knobs, **stopped))
            found = int(track_scans(campaign.scans, campaign.settings).wake_angle.count())
            print(
                f"stopped, no SCADA, {name}, turbulence {intensity}: {found} of {blocks} blocks got an angle"
            )


def convergence(seed):
    """Where the paths of a straight wake from the rotor seem to meet."""
    for name in ("disc", "bell"):
        knobs = {"misalignments": (-9, -6, -3, 3, 6, 9) * 4, "turbulence_intensity": 0.05, "wake_shape": name}
        campaign = simulate_campaign(Scenario(seed=seed, **knobs))
        for method in METHODS:
            result = track_scans(campaign.scans, with_method(campaign.settings, method), campaign.mast)
            result = result.sel(block=campaign.truth.block)
            good = result.wake_angle.notnull() & result.path_y[:, -3:].notnull().all("station")
            found, true = result.wake_angle[good], campaign.truth.wake_angle[good]
            last = result.path_y[good].isel(station=slice(-3, None))
            slope, origin = np.polyfit(last.station * campaign.settings.turbine.rotor_diameter, last.T, 1)
            lean = -np.polyfit(slope, origin, 1)[0]
            meet, gain = lean / campaign.settings.turbine.rotor_diameter, np.polyfit(true, found, 1)[0]
            print(f"{name}, {method}: angle {gain:.2f} times the true one, paths meet at {meet:.2f} D")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--blocks", type=int, default=48)
    parser.add_argument("--seed", type=int, default=2000)
    parser.add_argument("--only", choices=["reference", "others", "simulated", "stopped", "convergence"])
    parser.add_argument("--campaigns", type=Path, default=SHARED / "data" / "campaigns")
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=METHODS)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    parts = {
        "reference": lambda: SHARED.is_dir() and reference_campaigns(arguments.campaigns, arguments.methods),
        "others": lambda: SHARED.is_dir() and other_simulations(),
        "simulated": lambda: simulated_campaigns(arguments.blocks, arguments.seed, arguments.methods),
        "stopped": lambda: stopped_turbines(2 * arguments.blocks, arguments.seed),
        "convergence": lambda: convergence(arguments.seed),
    }
    for name, part in parts.items():
        if arguments.only in (None, name):
            part()

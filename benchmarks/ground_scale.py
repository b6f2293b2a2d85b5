"""Time and memory of `waketrack track` for a ground lidar, as the turbines in view grow from 4 to 40.

The farms are simulated grids, 3.5 by 6 diameters, and the scan grows with them at the same resolution.
Memory is that of the command. Time is that of `track_campaign` in a process that has already run it once.
"""

import json
import subprocess
import sys

from campaign_runs import parser_for, track, working_folder

GRIDS = {4: (2, 2), 12: (4, 3), 24: (6, 4), 40: (8, 5)}
_SIMULATE = (
    "import json, sys; from waketrack.simulate import GroundScenario, write_ground_campaign; "
    "write_ground_campaign(GroundScenario(**json.loads(sys.argv[1])), sys.argv[2], overwrite=True)"
)
_TIME = (
    "import sys, time; from waketrack import track_campaign; "
    "track_campaign(sys.argv[1], sys.argv[3], workers=1); began = time.process_time(); "
    "track_campaign(sys.argv[2], sys.argv[3], workers=1); print(time.process_time() - began)"
)


def simulated(folder, turbines, blocks):
    across, along = GRIDS[turbines]
    towers = [
        (700 * row, 400 * (k - (across - 1) / 2) + 100 * (row % 2))
        for row in range(along)
        for k in range(across)
    ]
    half = 4 * across + 2
    scenario = {
        "blocks": blocks,
        "towers": towers,
        # From a platform, so that a flat sweep stays in the rotors' layer.
        "ground_position": (-3000, 0, 30),
        "elevations": [0.6, 1.0],
        "sector": (90 - half, 90 + half),
        "azimuth_step": 0.4,
        "ray_seconds": 12 / half,
        "ranges": (2700, 3200 + 700 * along),
        "gate_length": 50,
    }
    toml = folder / f"{turbines}_{blocks}" / "campaign.toml"
    if not toml.exists():
        subprocess.run([sys.executable, "-c", _SIMULATE, json.dumps(scenario), toml.parent], check=True)
    return toml


def main():
    arguments = parser_for(__doc__, "blocks", 36).parse_args()
    blocks, each = int(arguments.blocks), {}
    with working_folder(arguments.folder) as folder:
        first, output = simulated(folder, 4, 1), folder / "wake.nc"
        for turbines in GRIDS:
            toml = simulated(folder, turbines, blocks)
            seconds = (
                float(subprocess.check_output([sys.executable, "-c", _TIME, first, toml, output])) / blocks
            )
            run, each[turbines] = track(toml, "--workers", 1, output=output), seconds / turbines
            print(
                f"{turbines:2} turbines: {seconds:.3f} s of CPU a block; a turbine takes "
                f"{each[turbines] / each[4]:.2f} of its time among 4; {run.megabytes:.0f} MB; "
                "{good_blocks} of {blocks} good".format(**run.summary),
                flush=True,
            )


if __name__ == "__main__":
    main()

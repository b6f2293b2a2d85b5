"""Where the CPU time goes between files and result, in one process, on the first of 14 distinct days.

Run: python benchmarks/campaign_stages.py [DAYS]
"""

import pkgutil
import time
import warnings
from collections import Counter

import numpy as np
from campaign_runs import BLOCKS_PER_DAY, parser_for, simulated, working_folder

from waketrack.campaign.track import track_campaign
from waketrack.execution.store import store_path
from waketrack.io.settings_file import load_settings

# Each function where it is called from. Stages within the survey count as the survey.
STAGES = {
    "campaign.track:index_files": "index",
    "campaign.track:survey": "survey",
    "inputs.chunks:read_window": "reading",
    "wake.track:clean_scans": "cleaning",
    "wake.track:station_points": "snapshots and stations",
    "wake.track:follow_turns": "following turns",
    "wake.published.method:track_published": "fits and paths",
    "wake.track:track_joint": "fits and paths",
    "wake.track:scan_shapes": "the mean wake",
    "campaign.track:write_result_parts": "writing",
}


def count_time(place, stage, spent):
    module, name = pkgutil.resolve_name("waketrack." + place.split(":")[0] + ":"), place.split(":")[1]
    function = getattr(module, name)

    def timed(*arguments, **keywords):
        began = time.process_time()
        outcome = function(*arguments, **keywords)
        spent[stage] += time.process_time() - began
        return outcome

    setattr(module, name, timed)


def main():
    options, spent = parser_for(__doc__, "days", 3).parse_args(), Counter()
    warnings.simplefilter("ignore")
    for place, stage in STAGES.items():
        count_time(place, stage, spent)
    with working_folder(options.folder) as folder:
        days = simulated(folder, blocks=14 * BLOCKS_PER_DAY, yaw_dead_band=6)
        end = np.datetime64("2024-06-01") + round(options.days)
        for method in ("published", "joint"):
            # The first run loads the compiled code.
            for toml in (simulated(folder, blocks=1), days):
                settings = load_settings(toml, {"tracking": {"method": method}})
                store_path(folder / "wake.nc").unlink(missing_ok=True)
                spent.clear()
                began = time.process_time()
                track_campaign(settings, folder / "wake.nc", end=end, workers=1)
                total = time.process_time() - began
            spent["the rest"] = total - spent.total()
            print(f"{method}: {1e3 * total / round(options.days) / BLOCKS_PER_DAY:.1f} ms a block")
            print("\n".join(f"  {stage:<24}{seconds / total:4.0%}" for stage, seconds in spent.items()))


if __name__ == "__main__":
    main()

"""Check a vane with a four-beam lidar that looks upwind, first alone and then beside one that sees the wake.

The campaign is simulated: the vane's line is true = 0.8 * vane - 3, and a neighbour's wake passes at times.
"""

from waketrack import compare_campaign, forward_wind, load_settings
from waketrack.simulate import Scenario, write_campaign

scenario = Scenario(
    blocks=18,
    misalignment_spread=12,
    forward_beams=4,
    vane_slope=0.8,
    vane_offset=-3,
    neighbour_offsets=(9,) * 15 + (0.8,) * 3,
    snapshot_seconds=30,
)
settings = load_settings(write_campaign(scenario, "campaign", overwrite=True).settings_file)

wind = forward_wind(settings)
print(wind[["misalignment", "misalignment_error", "wind_speed", "shear"]].to_dataframe().round(2))

alone = compare_campaign(settings, overrides={"lidar": {"files": []}, "mast": {"files": []}})
print(alone.verdict.headline, alone.forward_lidar_blocks)

# The forward lidar needs no skew law, so the two together measure it. The simulator's factor is 1.17.
both = compare_campaign(settings, overrides={"mast": {"files": []}}, workers=1)
low, high = both.skew_factor_interval
print(f"The wake turns {both.skew_factor:.2f} times as far as the wind ({low:.2f} to {high:.2f})")

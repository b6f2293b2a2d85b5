"""Track a campaign of netCDF scans and look at the result.

The scans here are simulated. For your own, `waketrack init FILES` drafts the campaign.toml.
"""

from waketrack import open_result, track_campaign
from waketrack.report import plot_paths, save_figure
from waketrack.simulate import Scenario, write_campaign

campaign = write_campaign(Scenario(misalignments=(-8, 0, 4, 12)), "example-campaign", overwrite=True)

track_campaign(campaign.settings_file, "example-campaign/wake.nc", workers=1)
result = open_result("example-campaign/wake.nc")

print(result[["wake_angle", "misalignment", "misalignment_error"]].to_dataframe().round(1))
save_figure(plot_paths(result), "example-campaign/paths.png")

"""Check a vane against the wake, and apply the correction to the log. The data are simulated."""

from waketrack import compare_vane, track_scans
from waketrack.report import plot_vane_against_wake, save_figure
from waketrack.simulate import Scenario, simulate_campaign
from waketrack.vane import correct_vane

data = simulate_campaign(Scenario(blocks=18, vane_slope=0.8, vane_offset=4.0))

wake = track_scans(data.scans, data.settings, data.mast, data.scada)
comparison = compare_vane(data.scada, wake, data.mast)

verdict = comparison.verdict
print(verdict.headline, *verdict.reasons, *verdict.cautions, sep="\n")
print(correct_vane(data.scada, verdict.correction)[["vane", "vane_corrected"]].to_dataframe().head().round(1))
save_figure(plot_vane_against_wake(comparison), "vane_against_wake.png")

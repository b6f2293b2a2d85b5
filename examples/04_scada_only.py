"""Without a lidar: find when a vane slipped, and by how much, from SCADA alone.

The log is simulated. For your own: scada = waketrack.read_scada("scada.csv")
"""

from waketrack import compare_vane
from waketrack.simulate import simulate_scada_log
from waketrack.yaw import monitor_offset

scada = simulate_scada_log(days=40, changes=[(20, 6.0)])

for change in monitor_offset(scada).changes:
    print(f"The offset changed by {change.size:+.1f} deg on {change.time:%Y-%m-%d}")

# A change shows far more clearly than the offset itself, which the anemometers' own errors blur.
comparison = compare_vane(scada)
for estimate in comparison.estimates:
    low, high = estimate.offset_interval
    print(f"By {estimate.source} it is now {estimate.offset:+.1f} deg ({low:+.1f} to {high:+.1f})")
print(comparison.verdict.headline)

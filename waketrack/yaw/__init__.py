"""Misalignment from SCADA alone."""

from waketrack.core.result import FarmResult, for_each_turbine
from waketrack.scada.directions import LogFault
from waketrack.scada.north.calibration import NorthCalibration, calibrate_north
from waketrack.yaw.anemometer import (
    AnemometerFit,
    AnemometerModel,
    correct_anemometer,
    fit_anemometer,
    use_free_wind,
    with_free_wind,
)
from waketrack.yaw.equilibrium import FlowEquilibrium, flow_equilibrium
from waketrack.yaw.farm import FarmAssessment, assess_farm
from waketrack.yaw.files import (
    read_anemometer_model,
    read_power_curve,
    write_anemometer_model,
    write_calibrated_logs,
)
from waketrack.yaw.forecast import Forecast, forecast_yaw_error
from waketrack.yaw.monitor.offset import monitor_offset
from waketrack.yaw.monitor.results import Event, Monitoring, PowerChange
from waketrack.yaw.neighbours import PreparedFarm
from waketrack.yaw.optimum import Optimum, find_optimum
from waketrack.yaw.power_curve import Benchmark, PowerCurve, fit_benchmark
from waketrack.yaw.static import StaticOffset, static_offset

__all__ = [
    "AnemometerFit",
    "AnemometerModel",
    "Benchmark",
    "Event",
    "FarmAssessment",
    "FarmResult",
    "FlowEquilibrium",
    "Forecast",
    "LogFault",
    "Monitoring",
    "NorthCalibration",
    "Optimum",
    "PowerChange",
    "PowerCurve",
    "PreparedFarm",
    "StaticOffset",
    "assess_farm",
    "calibrate_north",
    "correct_anemometer",
    "find_optimum",
    "fit_anemometer",
    "fit_benchmark",
    "flow_equilibrium",
    "for_each_turbine",
    "forecast_yaw_error",
    "monitor_offset",
    "read_anemometer_model",
    "read_power_curve",
    "static_offset",
    "use_free_wind",
    "with_free_wind",
    "write_anemometer_model",
    "write_calibrated_logs",
]

"""Wind-vane transfer functions and their tests."""

from waketrack.core.correction import Correction, LinearTransfer, ThrustTransfer
from waketrack.scada.controller import YawController
from waketrack.vane.correct import CorrectionSummary, correct_vane, summarise_correction, write_corrected_log
from waketrack.vane.reference import pair_with_reference, read_reference
from waketrack.vane.replay import ReplayResult, replay_wind
from waketrack.vane.steps import StepResult, StepSelection, analyse_steps, step_factor
from waketrack.vane.toggle import ToggleResult, analyse_toggle, read_toggle_modes, toggle_schedule
from waketrack.vane.transfer import TransferResult, fit_thrust_model, fit_transfer

__all__ = [
    "Correction",
    "CorrectionSummary",
    "LinearTransfer",
    "ReplayResult",
    "StepResult",
    "StepSelection",
    "ThrustTransfer",
    "ToggleResult",
    "TransferResult",
    "YawController",
    "analyse_steps",
    "analyse_toggle",
    "correct_vane",
    "fit_thrust_model",
    "fit_transfer",
    "pair_with_reference",
    "read_reference",
    "read_toggle_modes",
    "replay_wind",
    "step_factor",
    "summarise_correction",
    "toggle_schedule",
    "write_corrected_log",
]

"""Wind-vane transfer functions and their tests."""

from waketrack.core.correction import Correction, LinearTransfer, ThrustTransfer
from waketrack.scada.controller import YawController
from waketrack.vane.correct import CorrectionSummary, correct_vane, summarise_correction
from waketrack.vane.inputs import pair_with_reference, read_reference, read_toggle_modes
from waketrack.vane.replay import ReplayResult, replay_wind
from waketrack.vane.steps.analysis import StepResult, analyse_steps
from waketrack.vane.steps.published import StepSelection, step_factor
from waketrack.vane.toggle import ToggleResult, analyse_toggle, toggle_schedule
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
]

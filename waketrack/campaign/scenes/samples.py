"""The scenes that a report shows."""

from pathlib import Path

import numpy as np
import xarray as xr

from waketrack.campaign.compare_logs import Logs
from waketrack.campaign.scenes.logs import BlockLogs, block_means
from waketrack.campaign.scenes.tracked import TrackedCampaign
from waketrack.core.flags import BlockStatus
from waketrack.report.scene import Scene


def sample_scenes(result: Path, logs: Logs) -> dict[str | None, list[Scene]]:
    """Some blocks' means for each turbine of a ground lidar, or under None for the only one."""
    with TrackedCampaign(result) as campaign:
        own = {name: log for name, log in logs.turbines.items() if campaign.turbines or name == logs.name}
        campaign.logs = BlockLogs({name: block_means(log, campaign.settings) for name, log in own.items()})
        scenes: dict[str | None, list[Scene]] = {}
        for turbine in campaign.turbines or [None]:
            chosen = _telling_blocks(campaign.result.sel({"turbine": turbine} if turbine else {}))
            blocks = (campaign.block(index, turbine) for index in chosen)
            scenes[turbine] = [
                each.scene(None, each.nearest_cut(None), each.nearest_layer(None))
                for each in blocks
                if each.view
            ]
    return scenes


def _telling_blocks(blocks: xr.Dataset) -> list[int]:
    """The good block of median misfit, and the fullest of those that were lost in the commonest way."""
    status, chosen = blocks["block_status"].values.astype(int), []
    if (good := np.flatnonzero(status == BlockStatus.GOOD)).size:
        misfit = blocks.get("block_residual", blocks["wake_angle_error"]).values[good]
        chosen.append(int(good[np.argsort(misfit)[good.size // 2]]))
    if (lost := status[~np.isin(status, (BlockStatus.GOOD, BlockStatus.OUT_OF_VIEW))]).size:
        alike = np.flatnonzero(status == np.bincount(lost).argmax())
        chosen.append(int(alike[blocks["snapshots"].values[alike].argmax()]))
    return chosen

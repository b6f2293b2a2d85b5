import numpy as np
import pytest

from waketrack import InsufficientDataError, LidarSettings
from waketrack.lidar.alignment import Echoes, align_echoes

TOWERS = np.array([800 + 360j, 860 - 30j, 810 - 430j, 1450 - 210j, 1700 + 500j])
NAMES = ["A", "B", "C", "D", "E"]


def echoes(places, offset, position=0j, step=0.5, gate=25.0, phase=0.0):
    """What a lidar at `position` records, to its nearest beam and gate, in ten sweeps."""
    seen = np.repeat(places - position, 10)
    azimuth = np.degrees(np.arctan2(seen.real, seen.imag)) - offset
    bearing, distance = (np.rint(azimuth / step + phase) - phase) * step, np.rint(np.abs(seen) / gate) * gate
    one = np.ones(seen.size)
    return Echoes(bearing % 360, distance, step * one, gate * one, one)


def align(*periods, towers=TOWERS):
    lidar = LidarSettings(ground_position=(100.0, 200.0, 2.0))
    return align_echoes(periods, NAMES[: len(towers)], towers, lidar, 100 + 200j)


@pytest.mark.parametrize("offset", [2.4, -3.7, 75.0, -170.0])
def test_any_north_is_found(offset):
    found = align(echoes(TOWERS, offset))
    assert found.azimuth_offset == pytest.approx(offset, abs=0.15)
    assert not found.position_wrong and ("too low" if offset > 0 else "too high") in found.contradiction
    assert found.settings_lines == [f"azimuth_offset = {found.azimuth_offset:.2f}"]


def test_the_errors_are_honest_and_right_settings_are_not_contradicted():
    random, scores, alarms = np.random.default_rng(0), [], 0
    for _ in range(40):
        true = TOWERS + random.normal(0, 2, (5, 2)) @ [1, 1j]
        found = align(echoes(true, 0.0, random.normal(0, 2, 2) @ [1, 1j], step=1.0, phase=random.random()))
        scores.append(found.azimuth_offset / found.azimuth_offset_error)
        alarms += found.contradiction is not None
    assert 0.7 < np.std(scores) < 1.3 and alarms <= 1


def test_a_wrong_position_is_found_with_the_north():
    found = align(echoes(TOWERS, -5.0, 120 - 260j, step=0.1, gate=10))
    assert found.position_wrong and found.settings_lines[1].startswith("ground_position = [")
    assert found.ground_position == pytest.approx((220, -60, 2), abs=8)
    assert found.azimuth_offset == pytest.approx(-5.0, abs=0.3)


def test_a_tower_in_the_wrong_place_is_named_and_left_out():
    found = align(echoes(TOWERS + np.array([0, 70j, 0, 0, 0]), 0.0))
    assert abs(found.azimuth_offset) < 0.15 and not found.position_wrong
    assert [each.name for each in found.targets if not each.used] == ["B"]
    assert "echo of B lies" in found.contradiction


def test_trees_do_not_mislead_and_alone_give_no_answer():
    answers = 0
    for seed in range(10):
        trees = np.random.default_rng(seed).uniform([500, -700], [2000, 700], (25, 2)) @ [1, 1j]
        assert align(echoes(np.append(TOWERS, trees), 6.0)).azimuth_offset == pytest.approx(6.0, abs=0.3)
        try:
            answers += bool(align(echoes(trees, 6.0)))
        except InsufficientDataError:
            continue
    assert answers == 0


def test_one_tower_gives_the_north_but_not_the_position():
    found = align(echoes(TOWERS[3:4], 1.8))
    assert found.azimuth_offset == pytest.approx(1.8, abs=0.25)
    assert found.ground_position is None and "cannot check the position" in found.note


def test_a_lidar_that_was_turned_midway_is_noticed():
    found = align(*[echoes(TOWERS, 0.0)] * 3, *[echoes(TOWERS, 4.0)] * 3)
    assert "turned during the campaign" in found.contradiction and found.azimuth_offset_error > 2


def test_without_echoes_the_remedy_is_a_scan():
    with pytest.raises(InsufficientDataError, match="no echo of a tower"):
        align(echoes(TOWERS[:0], 0.0))

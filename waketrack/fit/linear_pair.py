"""A short cut along the curved valley that two nearly opposed linear parameters make, such as two depths.

A long step along the valley ends on its wall, and would be refused. The model is linear in the pair, so their
best values there, and the cost with them, follow from the normal equations without another evaluation.
"""

from typing import Any

from waketrack.fit.template import formula

# The second may change by this share of its distance from its lower bound. More would leave the other
# parameters' derivatives, which are not renewed, far from true.
_MAX_CHANGE = 0.5


@formula
def settle(a: int, b: int, size: int, point: Any, lower: Any, upper: Any, normal: Any) -> None:
    """Move the parameters a < b of `point` to their best values, and update J'r and r'r in `normal`."""
    aa, ab, bb, slope_a, slope_b = normal[a, a], normal[b, a], normal[b, b], normal[size, a], normal[size, b]
    determinant = aa * bb - ab * ab
    if not determinant > 1e-9 * aa * bb:
        return
    best_a = min(max(point[a] + (bb * slope_a - ab * slope_b) / determinant, lower[a]), upper[a])
    step_a = best_a - point[a]
    step_b = (slope_b - ab * step_a) / bb
    if abs(step_b) > _MAX_CHANGE * (point[b] - lower[b]) or point[b] + step_b > upper[b]:
        return
    point[a], point[b] = best_a, point[b] + step_b
    for i in range(size):
        normal[size, i] -= normal[max(i, a), min(i, a)] * step_a + normal[max(i, b), min(i, b)] * step_b
    normal[size, size] -= step_a * (slope_a + normal[size, a]) + step_b * (slope_b + normal[size, b])

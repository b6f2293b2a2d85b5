"""A template's formula in plain numpy, for arguments (..., name) and inputs (..., point)."""

import numpy as np


def _call(template, arguments, inputs):
    each = np.moveaxis(np.asarray(arguments, dtype=float), -1, 0)[..., None]
    return template.model(tuple(each), tuple(np.asarray(column, dtype=float) for column in inputs))


def values_of(template, arguments, inputs):
    return _call(template, arguments, inputs)[0]


def jacobian_of(template, arguments, inputs):
    """(..., point, parameter)"""
    value, derivatives = _call(template, arguments, inputs)
    return np.stack(np.broadcast_arrays(value, *derivatives)[1:], axis=-1)

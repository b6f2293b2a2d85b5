"""The wake's recovery, growth, deflection and meandering, from a result.

`analysis` runs the steps: `blocks` takes each block's mean wake and sorts the blocks into groups, and `group`
describes each one, with `meandering` for the spectrum and `gaussian_model` for FLORIS's and PyWake's
parameters. `results` holds what is returned. `fields` grids the scans themselves.
"""

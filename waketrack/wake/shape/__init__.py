"""The depth and width of each block's mean wake, in the fixed and in the meandering frame."""

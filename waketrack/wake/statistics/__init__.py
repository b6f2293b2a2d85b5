"""The wake itself, over groups of blocks: its recovery, growth, deflection and meandering."""

"""A run or a log as steps, cycles and pulses. docs/cycles.md defines every figure."""

"""The loop that takes a system through its steps, jumps and pulses."""

"""When a model file's rates switch, its pulses act, and its series end."""

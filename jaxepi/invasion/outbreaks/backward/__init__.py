"""Solving the backward equation between two times. Start reading at `sweeping.py`."""

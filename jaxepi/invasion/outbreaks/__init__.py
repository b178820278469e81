"""The probability of a major outbreak. Start reading at `pipeline.py`."""

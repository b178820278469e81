"""Converting SBML into a model file. Start reading at `conversion.py`."""

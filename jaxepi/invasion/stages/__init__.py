"""The stages of a threshold for one member. Each runs on the host or is traced, as `pipeline` decides."""

"""The only compiled parts of an analysis: the model at points, its flow, and that flow linearised."""

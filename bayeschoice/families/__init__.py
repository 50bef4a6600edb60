"""One file a model: parameters, likelihood, simulator and expected outcomes."""

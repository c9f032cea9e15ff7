"""The fit finds the parameters that explain measured traces. It knows a model only as a `ForwardModel`."""

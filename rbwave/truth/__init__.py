"""The truth models are the full discretizations. Other packages know them by `rbwave.truth.contract`."""

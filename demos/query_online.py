"""Online queries of the model that train_offline.py saves.

python demos/query_online.py [MODEL.h5]
"""

import sys

import numpy as np

import rbwave

model = rbwave.load(sys.argv[1] if len(sys.argv) > 1 else "shot.h5")

answer = model.query(c=1934)
print(f"At c = 1934 the norm is {answer.norm:.6e}, and {answer.error_lower:.5e} <= error <= {answer.error_upper:.5e}")

batch = model.query(c=np.linspace(*model.parameters["c"], 100_000))
print(f"The largest relative bound of 100,000 queries is {np.max(batch.error_upper / batch.norm):.2e}")

traces = model.traces(c=1934)
for name, trace, bound in zip(traces.names, traces.values, traces.error_upper, strict=True):
    print(f"{name} peaks at t = {traces.times[np.argmax(np.abs(trace))]:.3f}, and its L2 error is at most {bound:.2e}")

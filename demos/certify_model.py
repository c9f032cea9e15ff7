"""Certification of the model that train_offline.py saves. It writes a report beside the model.

python demos/certify_model.py [MODEL.h5]
"""

import sys
from pathlib import Path

import rbwave

path = Path(sys.argv[1] if len(sys.argv) > 1 else "shot.h5")
certificate = rbwave.certify(rbwave.load(path), samples=8, progress=True)
for sample in certificate.samples:
    bounds = f"{sample.error_lower:.5e} <= {sample.true_error:.5e} <= {sample.error_upper:.5e}"
    print(f"c = {sample.parameters['c']:.1f}: {bounds}, and {sample.pde_error:.2e} against the PDE")
certificate.save(path.with_suffix(".html"))
print("PASSED." if certificate.passed else "FAILED.", "The report is", path.with_suffix(".html"))
sys.exit(0 if certificate.passed else 1)

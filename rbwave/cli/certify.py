"""``rbwave certify``."""

import shlex
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import rbwave
from rbwave.cli import printing
from rbwave.cli.arguments import OUTPUT, Json, check_outputs


def certify(
    model: Path,
    /,
    *,
    samples: int = 20,
    seed: int = 0,
    output: Annotated[Path | None, OUTPUT] = None,
    as_json: Json = False,
) -> int:
    """Check a model's bounds against independent truth solves.

    Parameters
    ----------
    model
        A model file.
    samples
        How many points to check, with the ends of the range and the point of the largest bound.
    seed
        The seed for the random points.
    output
        Write the report: one self-contained .html page, or .json.
    """
    from rbwave.certification.certificate import check_report_path

    loaded = rbwave.load(model)
    check_outputs([output], [model])
    if output:
        check_report_path(output)
    words = ["rbwave", "certify", model.name, "--samples", str(samples), "--seed", str(seed)]
    command = shlex.join(words + (["-o", output.name] if output else []))
    certificate = replace(rbwave.certify(loaded, samples, seed), command=command)
    if output:
        certificate.save(output)
    if as_json:
        printing.print_json(certificate.to_dict())
        return 0 if certificate.passed else 1
    figures = ["norm", "error_lower", "true_error", "error_upper", "pde_error"]
    rows = [
        [
            *sample.parameters.values(),
            *(getattr(sample, name) for name in figures),
            "VIOLATION" if sample.violations else "ok",
        ]
        for sample in certificate.samples
    ]
    printing.print_rows([*loaded.parameters, *figures, "check"], rows)
    if loaded.problem.layered:
        print(printing.WEIGHTED_NOTE)
    kinds = sorted({sample.pde_error_kind for sample in certificate.samples if sample.pde_error_kind})
    print(f"true_error is against the truth model, and pde_error against the PDE ({', '.join(kinds) or 'not known'}).")
    if not loaded.converged:
        print(f"The model misses its tolerance of {loaded.tol:g}: {loaded.stop_reason}.")
    failed = [sample for sample in certificate.samples if sample.violations]
    for sample in failed:
        print(f"At {printing.describe_point(sample.parameters)}: {'; '.join(sample.violations)}.")
    if failed:
        print(f"FAILED at {len(failed)} of {len(rows)} points. Do not rely on this model.")
    else:
        print(f"PASSED: the enclosure holds at all {len(rows)} points.")
    return 1 if failed else 0

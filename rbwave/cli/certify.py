"""The command ``rbwave certify``."""

import shlex
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import rbwave
from rbwave.cli import printing
from rbwave.cli.arguments import OUTPUT, Json, check_outputs
from rbwave.models.trained import evaluator_of
from rbwave.output.saving import check_report_path

if TYPE_CHECKING:
    from rbwave.certification.certificate import Certificate

_COLUMNS = ("norm", "error_lower", "true_error", "error_upper", "pde_error")


def certify(
    model: Path,
    /,
    *,
    samples: int = 20,
    seed: int = 0,
    output: Annotated[Path | None, OUTPUT] = None,
    as_json: Json = False,
) -> int:
    """Check a model's error bounds against new simulations on the full mesh, and write a report.

    Example: `rbwave certify shot.h5 -o report.html`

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
    else:
        _print_certificate(certificate)
    return 0 if certificate.passed else 1


def _print_certificate(certificate: "Certificate") -> None:
    model = certificate.model
    terms = evaluator_of(model).contents.terms
    rows = []
    for sample in certificate.samples:
        verdict = "VIOLATION" if sample.violations else "ok"
        rows.append([*sample.parameters.values(), *(getattr(sample, name) for name in _COLUMNS), verdict])
    failed = [sample for sample in certificate.samples if sample.violations]
    kinds = sorted({sample.pde_error_kind for sample in certificate.samples if sample.pde_error_kind})
    skipped = {check.name: check.detail for check in certificate.truth_checks if check.holds is None}
    print(f"Compared the fast model with the full simulation (the truth model) at {len(rows)} points.")
    printing.print_rows([*printing.titles(terms.box), *_COLUMNS, "check"], rows)
    printing.print_lines(
        "norm is the wave's size. true_error is the distance between the two, which must lie between the bounds.",
        f"pde_error is the fast model's distance from the exact solution ({', '.join(kinds) or 'not known'}).",
        printing.describe_weight(terms),
        *(f"The check of the truth model's {name} could not be made: {why}." for name, why in skipped.items()),
        "" if model.converged else f"The model misses its tolerance of {model.tol:g}: {model.stop_reason}.",
    )
    for sample in failed:
        print(f"At {printing.describe_point(sample.parameters, terms.box)}: {'; '.join(sample.violations)}.")
    if failed:
        print(f"FAILED at {len(failed)} of {len(rows)} points. Do not rely on this model.")
    else:
        print(f"PASSED: the error bounds hold at all {len(rows)} points. {certificate.mesh_note}".strip())

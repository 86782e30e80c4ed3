"""`python -m r_bridge`: validate a case study, record the tests' references, or check the setup."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from mixshrink.errors import MixshrinkError
from r_bridge import doctor, recording, session, studies

DISAGREEMENT, CANNOT_RUN = 1, 2


def main(argv: Sequence[str] | None = None) -> int:
    options = _parser().parse_args(argv)
    try:
        return options.run(options)
    except MixshrinkError as error:
        print(error, file=sys.stderr)
        return CANNOT_RUN


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="python -m r_bridge",
        description="Check mixshrink against R.",
        epilog="Exits with 1 on a disagreement, and with 2 if the work could not be done.",
    )
    commands = parser.add_subparsers(required=True, metavar="command")

    validate = commands.add_parser("validate", help="refit a case study or a saved fit in R")
    validate.add_argument("what", help=f"{', '.join(studies.names())}, or the file of a saved fit")
    validate.add_argument("--strict", action="store_true", help="exit 2 if any part was not run")
    validate.set_defaults(run=_validate)

    record = commands.add_parser("record", help="rewrite the tests' reference files")
    record.add_argument("cases", nargs="*", help="by default, all")
    record.add_argument("--folder", type=Path, default=Path("tests/references"))
    record.set_defaults(run=_record)

    examine = commands.add_parser("doctor", help="report on R, rpy2 and each R package")
    examine.set_defaults(run=_doctor)
    return parser


def _validate(options: argparse.Namespace) -> int:
    session.require()
    if options.what not in studies.names() and Path(options.what).is_file():
        from mixshrink.api import load
        from r_bridge.validation import validate

        report = validate(load(options.what))
    else:
        report = studies.run(options.what)
    print(report)
    if report.verdict == "disagree":
        return DISAGREEMENT
    partial = any(check.verdict == "not run" for check in report.checks)
    return 0 if report.ok and not (options.strict and partial) else CANNOT_RUN


def _record(options: argparse.Namespace) -> int:
    status = 0
    for path, problem in recording.record(options.folder, options.cases):
        print(f"Left {path} as it was. {problem}" if problem else f"Wrote {path}")
        status = CANNOT_RUN if problem else status
    return status


def _doctor(_: argparse.Namespace) -> int:
    """A missing package costs only its own checks, so only R or rpy2 makes this fail."""
    print(*doctor.examine(), sep="\n")
    return CANNOT_RUN if session.why_unavailable() else 0


if __name__ == "__main__":
    sys.exit(main())

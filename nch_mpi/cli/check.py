from pathlib import Path

import click

from nch_mpi.cli import options


@click.command(short_help="Check a case, and estimate what it will need.")
@options.case_argument
@click.option("--ranks", "-n", type=options.COUNT, default=1, metavar="P", help="[default: 1]")
@options.set_option
def command(case_file: Path, ranks: int, settings: tuple[str, ...]) -> None:
    """Check CASE for a job of any size, without MPI and without allocating its fields."""
    from nch_mpi.run.plan import describe_plan

    facts, warnings = describe_plan(options.read_case(case_file, settings), ranks)
    options.echo_facts(facts)
    for warning in warnings:
        click.echo(f"warning: {warning}", err=True)

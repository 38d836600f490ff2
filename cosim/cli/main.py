"""The commands. Each imports what it needs when it runs, so that `--help` is instant."""

import atexit
import gc
import os
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from cosim.cli.narrow_encodings import make_streams_readable
from cosim.cli.quick_start import import_for_a_run, starting_a_run
from cosim.errors import InputError
from cosim.foundation.compile_notice import announcing_compiling
from cosim.foundation.shell import command_line

app = typer.Typer(
    help="Which dispatch policy is better on this feeder, by how much, and how sure are we?",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"max_content_width": 100},
)

ScenarioName = Annotated[str, typer.Argument(metavar="SCENARIO", help="A bundled name or a TOML file.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON document.")]
TheseWeeks = Annotated[bool, typer.Option("--these-weeks", help="Intervals for the measured weeks alone.")]
AllMetrics = Annotated[bool, typer.Option("--all-metrics", help="Print every metric, not only the main ones.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace existing output.")]
Assignments = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Change one value of the scenario. Repeatable.")
]
ResultsFile = Annotated[Path, typer.Argument(metavar="FILE.h5", help="What `cosim run --out` wrote.")]
Baseline = Annotated[str | None, typer.Option(metavar="NAME", help="Default: the first policy.")]
SweepPoint = Annotated[int | None, typer.Option(metavar="N", help="The point of a sweep to show in detail, from 0.")]
Workers = Annotated[int | None, typer.Option(help="How many processes. Default: one for each core.")]
Folder = Annotated[Path | None, typer.Option(metavar="FOLDER", help="Where to save. Default: a new SCENARIO-results.")]
Formats = Annotated[
    list[str] | None, typer.Option("--format", metavar="png|svg|pdf", help="Of the figures. Repeatable. Default: png.")
]


def _overrides(assignments: list[str] | None) -> dict[str, Any]:
    from cosim.scenario.overrides import parse_assignment

    return dict(map(parse_assignment, assignments or []))


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"feeder-cosim {version('feeder-cosim')}")
        raise typer.Exit


@app.callback()
def _common(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    pass


@app.command()
def run(
    context: typer.Context,
    scenario: ScenarioName,
    policy: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="A name or file.py:Name. Repeatable. The first is the baseline."),
    ] = None,
    replications: Annotated[int | None, typer.Option(help="How many worlds every policy meets.")] = None,
    days: Annotated[float | None, typer.Option(help="The measured length of each.")] = None,
    seed: Annotated[int | None, typer.Option(help="Fixes every random stream.")] = None,
    workers: Workers = None,
    assignments: Assignments = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE.h5", help="Save the results here.")] = None,
    resume: Annotated[bool, typer.Option("--resume", help="Finish or extend the run in --out.")] = False,
    precision: Annotated[
        float | None, typer.Option(metavar="X", help="Run until differences are known to this share of the baseline.")
    ] = None,
    metric: Annotated[str | None, typer.Option(metavar="NAME", help="For --precision. Default: cost.")] = None,
    max_replications: Annotated[int | None, typer.Option(help="The cap for --precision. Default: 1000.")] = None,
    sweep: Annotated[
        list[str] | None, typer.Option(metavar="KEY=A,B,...", help="Run each of these values. Repeatable, for a grid.")
    ] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")] = None,
    replay: Annotated[int | None, typer.Option(metavar="N", help="Run only replication N, with tracebacks.")] = None,
    batch_size: Annotated[int | None, typer.Option(help="The most worlds in lockstep. It changes no result.")] = None,
    overwrite: Overwrite = False,
    all_metrics: AllMetrics = False,
    as_json: Json = False,
) -> None:
    """Simulate several policies under common random numbers, and say which is better."""
    context.with_resource(starting_a_run())

    from cosim import api
    from cosim.cli.output import only_json_on_stdout
    from cosim.cli.tables import print_results
    from cosim.scenario.overrides import parse_sweep

    rule = {"precision.metric": metric, "precision.max_replications": max_replications}
    overrides = _overrides(assignments) | {key: value for key, value in rule.items() if value is not None}
    with only_json_on_stdout(as_json), _guiding(out, replay):
        results = api.run(
            scenario,
            policy or None,
            replications=replications,
            days=days,
            seed=seed,
            workers=workers,
            overrides=overrides,
            resume=resume,
            precision=precision,
            sweep=dict(map(parse_sweep, sweep or [])),
            scheduler=scheduler,
            replay=replay,
            batch_size=batch_size,
            out=out,
            overwrite=overwrite,
            progress=True,
        )
    print_results(results, None, all_metrics, as_json)
    print(f"Saved to {out}." if out else "Not saved: add --out FILE.h5 to keep a run.", file=sys.stderr)


@contextmanager
def _guiding(out: Path | None, replay: int | None) -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        kept = (
            "What had finished is kept: repeat the command with --resume."
            if out
            else "With --out, a run can be resumed."
        )
        print(f"Stopped. {kept}", file=sys.stderr)
        raise typer.Exit(130) from None
    except RuntimeError as error:
        if replay is not None and error.__cause__:
            traceback.print_exception(error.__cause__)
        raise


@app.command()
def recover(
    file: Annotated[Path, typer.Argument(metavar="FILE.h5.unfinished", help="What a stopped run left.")],
    out: Annotated[Path | None, typer.Option(metavar="FILE.h5", help="Default: FILE-recovered.h5 beside it.")] = None,
    policy: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Keep only these. Repeatable. The first is the baseline.")
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Make a results file of what a stopped run had finished, even under an earlier release."""
    from cosim.runs.recovering import recover_run

    recovered = recover_run(file, out, policy or None, overwrite)
    print(*recovered.sentences, sep="\n")
    print(f"Wrote {recovered.path}. See it with: {command_line(['cosim', 'compare', str(recovered.path)])}")


@app.command()
def compare(
    file: ResultsFile,
    baseline: Baseline = None,
    point: SweepPoint = None,
    risk: Annotated[float | None, typer.Option(help="The chance of a violation, for a hosting capacity.")] = None,
    risk_period: Annotated[
        str | None, typer.Option(metavar="replication|year", help="The time in which that chance holds.")
    ] = None,
    these_weeks: TheseWeeks = False,
    all_metrics: AllMetrics = False,
    as_json: Json = False,
) -> None:
    """Compare the policies of a saved run."""
    from cosim.cli.tables import print_results
    from cosim.results.results import load_results

    results = load_results(file)
    if these_weeks:
        results = results.for_these_weeks()
    print_results(results if point is None else results.at(point), baseline, all_metrics, as_json, risk, risk_period)


@app.command()
def report(
    file: ResultsFile,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE.html", help="The page, or FILE.csv for the table. Default: beside it.")
    ] = None,
    baseline: Baseline = None,
    point: SweepPoint = None,
    these_weeks: TheseWeeks = False,
    figures: Annotated[
        Path | None,
        typer.Option(metavar="FOLDER", help="Save the figures too. Default with --format: FILE-figures."),
    ] = None,
    formats: Formats = None,
    overwrite: Overwrite = False,
) -> None:
    """Write a saved run as one self-contained page, or as CSV."""
    from cosim.report.pictures import checked_formats
    from cosim.report.summary import summarise
    from cosim.results.files import check_folder, check_writable
    from cosim.results.results import load_results

    results = load_results(file)
    out = out or file.with_suffix(".html")
    kinds = checked_formats(formats or "png")
    if formats and figures is None:
        figures = out.with_name(f"{out.stem}-figures")
    if these_weeks:
        results = results.for_these_weeks()
    if out.exists() and out.samefile(file):
        raise InputError(f"--out: {out} is the results file itself. Name a page, such as {file.stem}.html.")
    if out.suffix.lower() not in (".html", ".htm", ".csv"):
        raise InputError(f"--out: {out} is neither a page nor a table. End its name in .html or .csv.")
    check_writable(out, overwrite)
    if out.suffix.lower() == ".csv":
        if baseline is not None:
            raise InputError("--baseline does nothing here, as a CSV file holds no differences. Leave it out.")
        if figures is not None:
            raise InputError("--figures and --format go with a page, and not with a CSV file. End --out in .html.")
        (results if point is None else results.at(point)).to_csv(out, overwrite)
    else:
        if figures is not None:
            check_folder(figures, overwrite)
        findings = summarise(results, baseline, point)
        findings.save_page(out, overwrite)
        if figures is not None:
            findings._save_figures(figures, overwrite, kinds)
    print(f"Wrote {out}." if figures is None else f"Wrote {out}, and its figures in {figures}.")


@app.command()
def federate(
    scenario: ScenarioName,
    policy: Annotated[str | None, typer.Option(metavar="NAME", help="For devices that no input commands.")] = None,
    replication: Annotated[int, typer.Option(metavar="N", help="Which world of cosim run it is.")] = 0,
    days: Annotated[float | None, typer.Option(help="Its measured length.")] = None,
    seed: Annotated[int | None, typer.Option(help="Fixes every random stream.")] = None,
    speed: Annotated[float | None, typer.Option(help="Simulated time over real time. Default: flat out.")] = None,
    assignments: Assignments = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE.h5", help="Save the results here.")] = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Run one replication as a HELICS federate."""
    import_for_a_run()

    from cosim.cli import federating

    options = {"policy": policy, "replication": replication, "days": days, "seed": seed, "speed": speed}
    federating.federate(scenario, options | {"overrides": _overrides(assignments)}, out, overwrite, as_json)


@app.command()
def validate(
    scenario: ScenarioName,
    max_spill: Annotated[float | None, typer.Option(help="Find the smallest battery that spills this share.")] = None,
    max_shortfall: Annotated[float | None, typer.Option(help="The same for the share of the drain missed.")] = None,
    workers: Workers = None,
    assignments: Assignments = None,
    out: Folder = None,
    formats: Formats = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Check the diffusion CDF of stored energy against the exact and the simulated one."""
    from cosim import api
    from cosim.cli.findings import present

    targets = {"validation.max_spill": max_spill, "validation.max_shortfall": max_shortfall}
    overrides = _overrides(assignments) | {key: share for key, share in targets.items() if share is not None}
    present(api.validate, scenario, out, overwrite, as_json, formats, overrides=overrides, workers=workers)


@app.command()
def study(
    scenario: ScenarioName,
    workers: Workers = None,
    assignments: Assignments = None,
    out: Folder = None,
    formats: Formats = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Run a scenario's study, and save its tables and figures."""
    from cosim import api
    from cosim.cli.findings import present

    present(api.study, scenario, out, overwrite, as_json, formats, overrides=_overrides(assignments), workers=workers)


@app.command()
def inspect(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A series, plug-ins, a network or an FMU.")],
    column: Annotated[str | None, typer.Option(metavar="NAME", help="The column to read.")] = None,
    timezone: Annotated[str | None, typer.Option(metavar="ZONE", help="Of times that carry no offset.")] = None,
    assignments: Annotated[
        list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Another setting of the reader. Repeatable.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Show how an input file is read, and what is assumed."""
    from cosim.cli.inspection import print_inspection

    print_inspection(file, column, {"timezone": timezone} | _overrides(assignments), as_json)


@app.command("list")
def list_bundled(as_json: Json = False) -> None:
    """Show the bundled scenarios, policies, studies, feeders and turbines."""
    from cosim.cli.catalogue import print_catalogue

    print_catalogue(as_json)


@app.command()
def new(
    name: Annotated[str, typer.Argument(metavar="NAME", help="The file NAME.toml is written.")],
    template: Annotated[
        str | None,
        typer.Option(
            "--from", metavar="SCENARIO", help="The bundled scenario to copy. Default: NAME, or ieee69-weather."
        ),
    ] = None,
    feeder: Annotated[str | None, typer.Option(metavar="FILE", help="Your network, to spread devices over.")] = None,
    overwrite: Overwrite = False,
) -> None:
    """Write a commented scenario to edit."""
    from cosim.cli.new import write_scenario

    path = write_scenario(name, template, feeder, overwrite)
    role = ["SCENARIO", "--policy"] if (template or path.stem) == "fuzzy-controller" else []
    print(f"Wrote {path}. Edit it, then: {command_line(['cosim', 'run', *role, str(path)])}")


# Given no short help, click cuts the first sentence to fit one line.
for _command in app.registered_commands:
    _command.short_help = (_command.callback.__doc__ or "").partition("\n")[0]


def main() -> None:
    """Bad input exits with 2, and a failing policy or agent with 1. COSIM_TRACEBACK=1 shows the traceback."""
    make_streams_readable()
    # numba colours thousands of messages that it never shows, which slows the compiling.
    os.environ.setdefault("NUMBA_DISABLE_ERROR_MESSAGE_HIGHLIGHTING", "1")
    atexit.register(gc.freeze)  # a last search for garbage would only delay the exit
    try:
        with announcing_compiling():
            app(prog_name="cosim")
    except Exception as error:
        from cosim.agents.aggregator import PolicyError
        from cosim.agents.custom import AgentError
        from cosim.runs.workers import WorkerDiedError

        if os.environ.get("COSIM_TRACEBACK") or not isinstance(
            error, InputError | PolicyError | AgentError | WorkerDiedError
        ):
            raise
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)

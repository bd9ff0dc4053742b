"""The command line. Each command imports its work when it runs, so that --help is quick."""

import os
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from dgexp.errors import InputError, Note, one_line, printable
from dgexp.version import VERSION


def _numbers(text: str) -> tuple[float, ...]:
    return tuple(map(float, text.split(",")))


_STORE = click.argument("folder", metavar="[DIR]", default="results/local", type=click.Path(path_type=Path))

_GAP = click.option(
    "--gap",
    type=click.FloatRange(0, 1),
    default=1e-3,
    show_default=True,
    help="Count the work until V − V* is this share of V(data) − V*.",
)
_WHERE = click.option(
    "--where", metavar="KEY=VALUE,...", multiple=True, help="Only the runs with one of these values."
)
_BEST = click.option(
    "--best", metavar="KEY,...", multiple=True, help="Keep the best values of these keys, such as tau,alpha."
)
_SCORE = click.option(
    "--score", metavar="lowest:COLUMN", help="Or highest:COLUMN. What best, bold type and the headline go by."
)
_OVER = click.option(
    "--over", metavar="KEY,...", multiple=True, help="Average over these keys, as over seeds."
)


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(VERSION, prog_name="dgexp")
def commands() -> None:
    """Discrete gradient methods for total variation problems in image processing.

    Exit status: 0 for success, 1 if a run or a file failed, 2 for a wrong call.
    """


@commands.command()
@click.argument("names", metavar="[STUDY | EXPERIMENT...] [KEY=VALUE...]", nargs=-1)
@click.option("--quick", is_flag=True, help="A smoke run, which decides no claim.")
@click.option(
    "--full", is_flag=True, help="Add the study's long runs, such as the paper's colour picture at full size."
)
@click.option("--jobs", type=click.IntRange(min=1), help="Runs at a time.  [default: one for each core]")
@click.option(
    "--out", metavar="DIR", help="The store.  [default: results/local, or results beside a study file]"
)
@click.option("--force", is_flag=True, help="Compute finished runs again.")
@click.option(
    "--only",
    metavar="NAME",
    multiple=True,
    help="Make one table or figure, such as fig01, and only its runs.",
)
def reproduce(names: tuple[str, ...], **options: Any) -> int:
    """Run a study; write its tables, figures and report.

    A study is a YAML file, where-they-win or integrators. With no name it is the paper, whose experiments can
    also be named: baboon_denoise, baboon_deblur, inpainting, lice_rgb and tvp. Keys such as image=mine.png
    override every line of the study.
    """
    from dgexp.cli import reproducing

    return reproducing.reproduce(list(names), **options)


@commands.command()
@click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))
def new(folder: Path) -> int:
    """Write a small study that runs, to be edited."""
    from dgexp.cli import reproducing

    return reproducing.new(folder)


@commands.command(context_settings={"ignore_unknown_options": True}, add_help_option=False)
@click.argument("arguments", nargs=-1, type=click.UNPROCESSED)
def run(arguments: tuple[str, ...]) -> int:
    """Run one job, or with -m a sweep, as a Hydra application."""
    from dgexp.cli import running

    return running.run(list(arguments))


@commands.command()
@click.argument("folders", metavar="[DIR]...", nargs=-1, type=click.Path(path_type=Path))
@click.option("--format", "kind", type=click.Choice(["text", "markdown", "csv", "latex"]), default="text")
@_GAP
@click.option(
    "--by", metavar="KEY,...", multiple=True, help="A row for each value, averaged over images too."
)
@_BEST
@_OVER
@_WHERE
@_SCORE
@click.option("--columns", metavar="A,B,...", help="Show these columns.  [default: a few; all in CSV]")
@click.option("--order", metavar="COLUMN", help="Fit its slope against tau, on log scales.")
@click.option("--across", metavar="KEY", help="Put the values of this key side by side.")
@click.option("--mean", is_flag=True, help="Add the means over the images.")
@click.option("--float", "environment", type=click.Choice(["table", "table*", "none"]), help="For LaTeX.")
def table(folders: tuple[Path, ...], **options: Any) -> int:
    """Compare the runs of one store or several."""
    from dgexp.cli import reading

    return reading.table(folders or (Path("results/local"),), **options)


@commands.command()
@_STORE
@click.option(
    "--x",
    metavar="KEY",
    help="With --y, draw just one plot: against a key, or a column of the history such as time.",
)
@click.option(
    "--y", metavar="COLUMN", help="Of the table, such as seconds_to_gap; or of the history, such as gap."
)
@click.option("--colour", metavar="KEY", help="With --x and --y: the key that the colours tell.")
@click.option("--along", metavar="KEY", help="With --x and --y: a point for each value of this key.")
@click.option("--slopes", type=_numbers, metavar="A,B,...", help="With --x and --y: guide lines.")
@_SCORE
@_BEST
@_OVER
@_WHERE
@_GAP
def figures(
    folder: Path,
    x: str | None,
    y: str | None,
    gap: float,
    where: tuple[str, ...],
    score: str | None,
    **more: Any,
) -> int:
    """Draw the plots of every sweep and any of the paper's figures, and write the tables.

    In a checkout without runs, it draws the paper's curves from results/paper.
    """
    if (x is None) != (y is None) or (x is None and any(more.values())):
        raise InputError(
            "--x and --y go together, as in --x alpha --y psnr; --colour, --along, --slopes, --best "
            "and --over need them"
        )
    from dgexp.cli import reading

    if folder == Path("results/local") and not folder.exists() and Path("results/paper").is_dir():
        folder = Path("results/paper")
    if x is None or y is None:
        return reading.report(folder, with_page=False, gap=gap, where=where, score=score)
    return reading.plot(folder, x, y, gap=gap, where=where, score=score, **more)


@commands.command()
@_STORE
@_WHERE
@_GAP
@_SCORE
def report(folder: Path, **options: Any) -> int:
    """Write the tables, the figures and a self-contained report.html."""
    from dgexp.cli import reading

    return reading.report(folder, **options)


@commands.command()
@click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))
@click.option("--dry-run", is_flag=True, help="List them, and remove nothing.")
def prune(folder: Path, dry_run: bool) -> int:
    """Remove the stale runs: those of an earlier solver, or of an input file that has changed."""
    from dgexp.cli import reading

    return reading.prune(folder, dry_run)


def _bounds(text: str) -> tuple[float | None, ...]:
    sides = [side.strip().lower() for side in text.strip("[]()").split(",")]
    return tuple(None if side in ("", "none", "null") else float(side) for side in sides)


def _restoring(function: Callable[..., int]) -> click.Command:
    """The arguments that denoise, deblur and inpaint share."""
    options = [
        click.argument("inputs", metavar="INPUT...", nargs=-1, required=True),
        click.option(
            "-o", "--output", metavar="OUT", required=True, help="A file for one input, or a folder."
        ),
        click.option(
            "--alpha",
            type=_numbers,
            metavar="FLOAT",
            help="Larger smooths more; 0 changes nothing.  [default: chosen]",
        ),
        click.option("--beta", type=float, help="Rounds off the penalty.  [default: (range of values/100)²]"),
        click.option("--p", type=float, help="The exponent of TV^p, in (0, 1].  [default: 1]"),
        click.option(
            "--fit", metavar="NAME[,KEY=VALUE]", help="l2, l1, poisson or FILE.py:CLASS.  [default: l2]"
        ),
        click.option(
            "--penalty",
            metavar="NAME[,KEY=VALUE]",
            help="tv, anisotropic_tv, huber, perona_malik, second_order, elastica, tgv, vectorial_tv or "
            "FILE.py:CLASS.  [default: tv; for inpaint, second_order]",
        ),
        click.option(
            "--bounds", type=_bounds, metavar="LOWER,UPPER", help="White is 1. Leave one empty for none."
        ),
        click.option("--method", metavar="NAME", help="A method's config name.  [default: the fastest]"),
        click.option("--tau", type=float, help="The step size, for a method that has one."),
        click.option("--max-steps", type=int, default=10_000, show_default=True, help="The step limit."),
        click.option(
            "--tol", type=float, help="Stop at this fraction of ‖∇V‖.  [default: 1e-5; to fill holes, 3e-4]"
        ),
        click.option(
            "--figure", is_flag=True, help="Also write NAME.figure.png: before, after and the energy."
        ),
        click.option("--overwrite", is_flag=True, help="Allow an output to replace its input."),
        click.option(
            "--volume", is_flag=True, help="Take a stack as one volume, with the file's voxel size."
        ),
        click.option("--spacing", type=_numbers, metavar="[DZ,]DY,DX", help="The distance between pixels."),
        click.option("--channel-axis", type=click.IntRange(-3, 2), help="The axis of a .npy file's colours."),
        click.option(
            "--max-megapixels",
            type=click.FloatRange(min=0, min_open=True),
            default=1000,
            show_default=True,
            help="The size limit.",
        ),
    ]
    for option in reversed(options):
        function = option(function)
    return commands.command()(function)


def _restore(arguments: dict[str, Any]) -> int:
    from dgexp.cli import restoring

    return restoring.restore_files(restoring.Request(**arguments))


@_restoring
@click.option(
    "--colour",
    type=click.Choice(["coupled", "opponent"]),
    help="Opponent channels may have an --alpha each, as A,B,C.  [default: chosen; coupled with --alpha]",
)
def denoise(**arguments: Any) -> int:
    """Remove noise from pictures."""
    return _restore({"task": "denoise", **arguments})


@_restoring
@click.option(
    "--psf", metavar="FILE|box:7|gaussian:1.5", required=True, help="The blur; it is scaled to sum 1."
)
@click.option(
    "--boundary",
    type=click.Choice(["unknown", "reflect"]),
    default="unknown",
    show_default=True,
    help="What lies beyond the frame.",
)
def deblur(**arguments: Any) -> int:
    """Undo a known blur."""
    return _restore({"task": "deblur", **arguments})


@_restoring
@click.option(
    "--mask", metavar="FILE", help="White where it is missing.  [default: its transparency, or NaN]"
)
@click.option("--invert-mask", is_flag=True, help="Black means missing.")
def inpaint(**arguments: Any) -> int:
    """Fill the missing parts of pictures."""
    return _restore({"task": "inpaint", **arguments})


def main(arguments: list[str] | None = None) -> None:
    for stream in (sys.stdout, sys.stderr):  # A pipe or a file gets UTF-8, and a terminal what it can show.
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors="backslashreplace")
    os.environ.pop("MPLBACKEND", None)  # We open no window, and Matplotlib would refuse a notebook's backend.
    try:
        with warnings.catch_warnings(action="default", category=Note):
            warnings.showwarning = _note
            status = commands.main(arguments, "dgexp", standalone_mode=False, windows_expand_args=False)
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        status = 2
    except click.ClickException as error:
        status = _fail(error.format_message(), 2)
    except InputError as error:
        status = _fail(one_line(error), 2)
    except (OSError, MemoryError) as error:
        status = _fail(one_line(error), 1)
    except click.Abort:
        status = _fail("interrupted; what was finished is kept", 130)
    sys.exit(status)


def _note(message: Warning | str, *place: Any, **more: Any) -> None:
    print(f"dgexp: note: {printable(message)}", file=sys.stderr)


def _fail(message: str, status: int) -> int:
    print(f"dgexp: error: {printable(message)}", file=sys.stderr)
    return status

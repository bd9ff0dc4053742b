"""The studies that come with dgexp, of which the paper is the first, and running any study by its name."""

import glob
import math
import os
import shutil
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from dgexp.analysis.ranking import Choice
from dgexp.errors import InputError, unknown
from dgexp.harness.config.overrides import key_of
from dgexp.harness.execution.runner import Outcome
from dgexp.paper.plan import experiment_of, paper_study
from dgexp.plotting.style import Plate
from dgexp.report.findings import NOT_RUN, Findings
from dgexp.results.results import Results, read_results
from dgexp.studies import running
from dgexp.studies.outputs import Maker
from dgexp.studies.record import StudyRecord, read_record
from dgexp.studies.reporting import as_it_stands, write_outputs
from dgexp.studies.study import read_study

PAPER = "paper"
_STUDIES = Path(__file__).parent / "studies"
_PACKAGED = {
    "where-they-win": _STUDIES / "where_they_win/study.yaml",
    "integrators": _STUDIES / "integrators.yaml",
}
_TEMPLATE = ("study.yaml", "plots.py")


def request_for(
    words: list[str], out: str | None, quick: bool, full: bool, force: bool, only: Sequence[str] = ()
) -> running.Request:
    """`words` name a study, or some of the paper's experiments, or none for all. KEY=VALUE overrides."""
    overrides = [word for word in words if "=" in word and not os.path.exists(word)]
    request = _whole_request([word for word in words if word not in overrides], out, quick, full, force)
    for word in overrides:
        if key_of(word) in ("out", "experiment"):
            raise InputError(f"{key_of(word)} is no key to override; use --out, or name the experiment alone")
    request = replace(request, overrides=tuple(_from_study(word, request.study.folder) for word in overrides))
    if only:
        request = replace(request, study=request.study.only(only), is_partial=True)
    return request.out_of_harms_way()


def _from_study(word: str, folder: Path) -> str:
    """The command line names files from here, and a study from its own folder."""
    key, _, value = word.partition("=")

    def moved(name: str) -> str:
        path = name.rpartition(":")[0] if ".py:" in name else name
        is_file = (
            not os.path.isabs(path)
            and (os.path.exists(path) or glob.glob(path))
            and (key == "image" or "." in path)
        )
        return os.path.relpath(os.path.abspath(name), folder) if is_file else name

    return word if folder == Path.cwd() else f"{key}={','.join(map(moved, value.split(',')))}"


def _whole_request(
    names: list[str], out: str | None, quick: bool, full: bool, force: bool
) -> running.Request:
    if quick and full:
        raise InputError("choose --quick or --full, not both")
    mode = "quick" if quick else "full" if full else "default"
    study = paper_study()
    experiments = dict.fromkeys(map(experiment_of, study.lines))
    if names in ([], [PAPER]) or set(names) <= set(experiments):
        wanted = set(names) - {PAPER} or set(experiments)
        lines, full_lines = (
            [x for x in some if experiment_of(x) in wanted] for some in (study.lines, study.full_lines)
        )
        study = replace(study, lines=lines, full_lines=full_lines, folder=Path.cwd())
        return running.Request(study, _store(out, "results/local"), mode, force, PAPER)

    name = next(name for name in names if name not in experiments)
    path = Path(name).expanduser()
    is_file = path.exists() or path.suffix.lower() in (".yaml", ".yml")
    if name not in (PAPER, *_PACKAGED) and not is_file:
        raise unknown("experiment or study", name, [*experiments, PAPER, *_PACKAGED, "FILE.yaml"])
    if len(names) > 1:
        raise InputError(f"{name} is a study of its own; reproduce it alone")
    if name in _PACKAGED:
        study = replace(read_study(_PACKAGED[name], name), folder=Path.cwd())
        return running.Request(study, _store(out, f"results/{name}"), mode, force, name)
    path = path / "study.yaml" if path.is_dir() else path
    # Two study files in one folder must not write over each other's tables.
    beside = path.parent / "results" / ("" if path.stem == "study" else path.stem)
    return running.Request(read_study(path, str(path)), _store(out, str(beside)), mode, force)


def _store(out: str | None, default: str) -> Path:
    return Path(out or default).expanduser()


def is_error(outcome: Outcome, request: running.Request) -> bool:
    """A job that broke off always is. A step that was not solved may be what the study looks for."""
    return outcome.failed and not (request.study.expects_failures and not math.isnan(float(outcome.energy)))


def reproduce(
    study: str | os.PathLike[str] = PAPER,
    *overrides: str,
    out: str | os.PathLike[str] | None = None,
    quick: bool = False,
    full: bool = False,
    force: bool = False,
    only: str | None = None,
) -> Results:
    """Run a study and write its tables, figures and report, as ``dgexp reproduce`` does.

    Only the runs that its store lacks are computed.

    Parameters
    ----------
    study
        A study file or its folder, ``"paper"``, ``"where-they-win"`` or ``"integrators"``.
    overrides
        Words such as ``"alpha=0.1"``, for every line of the study. No claim is decided then.
    out
        The store. By default it is the folder ``results`` beside the study file.
    quick
        Add the study's `quick` keys to every run, to try it out. No claim is decided then.
    full
        Add the study's `full` runs.
    force
        Compute finished runs again.
    only
        Make just this table or figure, from the runs that it needs. The start of its name is enough.

    Returns
    -------
    Results
        The study's runs. Their `folder` holds report.html.
    """
    store = None if out is None else os.fspath(out)
    request = request_for([os.fspath(study), *overrides], store, quick, full, force, [only] if only else [])
    ran = running.run_study(request)
    for outcome in ran.outcomes:
        if is_error(outcome, request):
            warnings.warn(f"{outcome.job.title} failed: {outcome.message}", stacklevel=2)
    results, record, failures = running.conclude(request, ran)
    if not request.is_partial:
        write_outputs(read_results(results.folder), record, Choice())
    if failures:
        raise InputError(f"{'; '.join(failures)}. The runs and all other outputs are written")
    return results


def findings_in(stored: Results) -> StudyRecord:
    """What a report shows beside the runs. No code of the store's is run for it.

    A study's outputs are shown as they were written. The paper's are made again, by our own code, from
    whichever of its runs the store holds.
    """
    record = read_record(stored.folder)
    if record is not None and record.packaged != PAPER:
        return as_it_stands(record, stored)
    if record is None and not {run.config["experiment"] for run in stored.runs} & {
        *map(experiment_of, paper_study().lines)
    }:
        return StudyRecord("", Findings(), set())
    found = Maker(paper_study(), stored, record is not None and record.is_quick).findings()
    if record is None:
        is_decided = any(claim.verdict != NOT_RUN for claim in found.claims)
        found = Findings(
            credits=found.credits if found.figures else "",
            notices=found.notices,
            answer=found.answer,
            claims=found.claims if is_decided else [],
            tables=found.tables,
            figures=found.figures,
        )
    running.write_claims(stored.folder, found)
    return StudyRecord("", found, set()) if record is None else replace(record, findings=found)


def redraw_paper(published: Results) -> list[Plate]:
    """The paper's curves, from a store that has its tables but not its runs. The pictures need the runs."""
    study = paper_study()
    curves = [output.name for output in study.figures if output.name.endswith("_energy")]
    return Maker(study.only(curves), published).findings().figures


def new_study(folder: Path) -> Path:
    """Write a small study into a folder, and return its file."""
    for name in _TEMPLATE:
        if os.path.lexists(folder / name):
            raise InputError(f"{folder / name} exists, and is left as it is; choose another folder")
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file; name a folder")
    folder.mkdir(parents=True, exist_ok=True)
    for name in _TEMPLATE:
        shutil.copyfile(_STUDIES / "template" / name, folder / name)
    return folder / _TEMPLATE[0]

"""python -m experiments.studies [STUDY...]: run each sweep, then write its table and its figure."""

import subprocess
import sys
from pathlib import Path

import click

from dgexp.analysis.formats import as_csv, as_markdown
from dgexp.analysis.results import read_results
from dgexp.files import write_text
from dgexp.plotting import style
from experiments.studies import claim_11, random_starts

STUDIES = {
    "claim_11": claim_11.study,
    "random_starts": random_starts.study,
}


@click.command()
@click.argument("names", nargs=-1, type=click.Choice(list(STUDIES)))
@click.option("--out", default="results/studies", type=click.Path(path_type=Path), show_default=True)
@click.option(
    "--set", "overrides", multiple=True, metavar="KEY=VALUE", help="A Hydra override for every job."
)
def main(names: tuple[str, ...], out: Path, overrides: tuple[str, ...]) -> None:
    """Run the studies, or the named ones."""
    status = 0
    for name in names or STUDIES:
        folder = out / name
        line = [
            "run",
            "-m",
            "--config-dir",
            "experiments/conf",
            f"experiment={name}",
            "hydra/launcher=joblib",
        ]
        code = subprocess.call([sys.executable, "-m", "dgexp", *line, f"out={folder}", *overrides])
        if code not in (0, 1):
            sys.exit(code)
        results = read_results(folder).current()
        # A step that a method cannot take is one of a study's findings. A job that broke off is not.
        status = max(status, int(results.summary["final_energy"].isna().any()))
        with style.look():
            table, figure = STUDIES[name](results)
            path = style.save(figure, folder / "figures" / name, dpi=120)
        write_text(folder / "tables" / f"{name}.csv", as_csv(table))
        print(f"\n{as_markdown(table)}\nFigure: {path}\n", flush=True)
    sys.exit(status)


if __name__ == "__main__":
    main()

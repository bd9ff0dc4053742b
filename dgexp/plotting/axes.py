"""The plot that `--x` and `--y` name: along the runs' histories, or of their last figures against a key."""

import pandas as pd

from dgexp.analysis.comparison import best_runs, column_of, config_keys, spelt_out
from dgexp.analysis.scoring import Curve
from dgexp.errors import unknown
from dgexp.plotting import style
from dgexp.plotting.comparisons import check_against, draw_against, figure_columns
from dgexp.plotting.histories import draw_histories, history_columns
from dgexp.plotting.options import PlotOptions


def check_axes(runs: pd.DataFrame, options: PlotOptions) -> bool:
    """Whether the axes are columns of the histories. The name tau is the key wherever it can be."""
    x, y = options.x, options.y
    for key in filter(None, (options.colour, *options.over)):
        column_of(key, runs)
    best_runs(runs, None, options.best, options.over)
    columns = history_columns(runs)
    if x in columns and not (x == "tau" and spelt_out(y, runs) in figure_columns(runs)):
        if y not in columns:
            raise unknown("column of the history", y, columns)
        return True
    keys = ["experiment", "method", "tau0", "problem_id", *config_keys(runs)]
    if spelt_out(x, runs) not in keys:
        raise unknown("key or column of the history", x, {*keys, *columns, "picture", "penalty", "fit"})
    check_against(runs, x, y)
    return False


def draw_axes(runs: pd.DataFrame, curves: dict[str, Curve], options: PlotOptions) -> style.Drawn:
    """From scored runs."""
    return draw_histories(runs, curves, options) if check_axes(runs, options) else draw_against(runs, options)

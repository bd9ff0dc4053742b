"""A progress bar for a solve, in a terminal or a notebook."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from dgexp.errors import printable
from dgexp.solver.result import Row
from dgexp.solver.stopping import Stopping


@contextmanager
def progress_bar(stopping: Stopping, title: str, is_shown: bool) -> Iterator[Callable[[Row], None]]:
    """Gives a function that takes each row. The bar runs to the final time, or else to the step limit."""
    if not is_shown:
        yield lambda row: None
        return
    from tqdm import tqdm

    drawn = 0.0

    def advance(row: Row) -> None:
        nonlocal drawn
        bar.n = row.time if stopping.final_time else row.step
        if time.monotonic() - drawn > 0.1:
            drawn = time.monotonic()
            bar.set_postfix_str(f"step {row.step}, V = {row.energy:.8g}")

    layout = "{l_bar}{bar}| {elapsed}{postfix}"
    with tqdm(
        desc=printable(title), total=stopping.final_time or stopping.step_limit, bar_format=layout
    ) as bar:
        yield advance
        bar.set_postfix_str("", refresh=False)
        bar.n = bar.total

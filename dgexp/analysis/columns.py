"""The table of the figures that a run has, beside the table of its keys."""

from typing import NamedTuple

LAST = "last."
"""Before the name of a user's measure, for its last value."""

LOWER, HIGHER = 1, -1


class Column(NamedTuple):
    label: str = ""  # if it is not the name
    unit: str = ""
    better: int = 0  # LOWER or HIGHER, if one can say
    decimals: int | None = None  # or else as many as `digits` need
    digits: int = 3
    compares_energies: bool = False  # whether it means the same for two energies of the same data


RECORDED = {
    "steps": Column(decimals=0, compares_energies=True),
    "initial_energy": Column(digits=8),
    "final_energy": Column(better=LOWER, digits=8),
    "reference_energy": Column(digits=8),
    "gradient_norm": Column(),
    "inner_iterations": Column(decimals=0),
    "seconds": Column("time", "s", compares_energies=True),
    "psnr": Column("PSNR", "dB", HIGHER, 2, compares_energies=True),
    "input_psnr": Column("input PSNR", "dB", decimals=2),
    "psnr_peak": Column("peak"),
    "ssim": Column("SSIM", "", HIGHER, 4, compares_energies=True),
    "flat_share": Column("flat fraction", decimals=3, compares_energies=True),
    "unknowns": Column(decimals=0),
    "energy_evaluations": Column(decimals=0),
    "gradient_evaluations": Column(decimals=0),
    "minimum": Column(digits=8),
    "minimum_error": Column(),
    "flow_error": Column(better=LOWER),
    "flow_uncertainty": Column(),
}
WORK = {
    "steps_to_gap": Column(better=LOWER, decimals=0),
    "inner_to_gap": Column("inner iterations to gap", decimals=0),
    "evaluations_to_gap": Column(better=LOWER, decimals=0),
    "seconds_to_gap": Column("time to gap", "s", LOWER),
}
GAPS = {"gap": Column(better=LOWER), "relative_gap": Column(better=LOWER, digits=2)}
COLUMNS = RECORDED | WORK | GAPS | {"order": Column(decimals=2)}

FLAGS = ("monotone", "convex")
TEXTS = ("status", "message", "stale", "version", "problem_id")


def column(name: str) -> Column | None:
    return Column(digits=4, compares_energies=True) if name.startswith(LAST) else COLUMNS.get(name)

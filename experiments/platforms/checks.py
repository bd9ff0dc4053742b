"""The claim of the study beside this file."""

import numpy as np

import dgexp


def agree(results: dgexp.Results) -> tuple[bool, str]:
    pictures = np.array([results.picture(run_id) for run_id in results.summary["run_id"]])
    apart = np.ptp(pictures, axis=0).max()
    energies = results.summary["final_energy"]
    holds = apart < 1e-5 and np.ptp(energies) < 1e-9 and (results.summary["status"] == "converged").all()
    return bool(holds), f"The pictures are within {apart:.1e} of each other, at V = {energies.min():.12f}."

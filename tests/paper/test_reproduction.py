import hashlib
import shlex

import numpy as np
import pandas as pd

import dgexp
from dgexp.paper import pictures
from dgexp.paper.deviations import published


def test_the_baboon_is_the_real_one():
    pixels = np.rint(255 * pictures.baboon()).astype("u1").tobytes()
    assert (
        hashlib.sha256(pixels).hexdigest()
        == "526f7c8cc1eea030e4417c189920223fb5b3e59317dbca2118f4832f72f97ef2"
    )


def test_the_first_steps_of_all_sixteen_curves_match_the_paper(smoke_store):
    keys = ["experiment", "method", "tau0"]
    points = (
        published().query("figure <= 3").merge(dgexp.load_results(smoke_store).histories, on=[*keys, "step"])
    )
    points["deviation"] = (points.energy / points.value - 1).abs()
    worst = points.groupby(keys).deviation.max()
    assert len(worst) == 16 and points.groupby(keys).size().min() >= 7
    for (experiment, method, tau), deviation in worst.items():
        limits = (0.009, 0.013) if experiment == "baboon_denoise" else (0.0004, 0.003)
        assert deviation <= limits[method == "euler" and tau > 0.1]
    written = pd.read_csv(smoke_store / "tables/deviations.csv").set_index(keys)
    np.testing.assert_allclose(written.max_relative_deviation[worst.index], worst)


def test_a_smoke_run_writes_everything_and_says_what_it_is(smoke_store):
    output = (smoke_store.parents[1] / "output.txt").read_text(encoding="utf-8")
    assert "SMOKE RUN" in output and "worst deviation" in output and "report.html" in output
    for kind in ("png", "pdf"):
        assert sorted(path.name[:5] for path in smoke_store.glob(f"figures/fig*.{kind}")) == [
            f"fig{k:02}" for k in range(1, 11)
        ]
    assert {path.name for path in (smoke_store / "tables").iterdir()} == {
        "summary.csv",
        "histories.parquet",
        *("claims.csv", "claims.tex"),
        *("deviations.csv", "deviations.md", "deviations.tex"),
    }
    assert set(pd.read_csv(smoke_store / "tables/claims.csv").verdict) == {"not run"}


def test_each_run_is_a_job_that_its_line_repeats(smoke_store, cli):
    run = dgexp.load_results(smoke_store).summary.query("start == 'random'").iloc[0]
    cli(*shlex.split(run.command)[1:])
    again = dgexp.load_results().summary.iloc[0]
    assert (again.run_id, again.final_energy) == (run.run_id, run.final_energy)


def test_a_users_variation_does_not_pass_for_the_papers_run(cli):
    cli("run", "-m", "experiment=baboon_denoise", "method=euler", "tau=0.1", "alpha=0.06", "max_steps=3")
    cli("run", "experiment=baboon_denoise", "picture.size=[20,20]", "max_steps=3")
    assert "worst deviation" not in cli("report").out


def test_wrong_calls(cli):
    assert (
        "baboon_deblur" in cli("reproduce", "babon").err and cli("reproduce", "--quick", "--full").status == 2
    )

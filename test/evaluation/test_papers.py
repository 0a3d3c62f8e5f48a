"""The reproductions of the papers run, and their arithmetic is right."""

import numpy as np

from benchmarks import papers
from benchmarks.papers_trials import reduction


def rows_of(capsys, *words):
    papers.main([*words, "--runs", "1"])
    lines = [line for line in capsys.readouterr().out.splitlines() if line.startswith("|")]
    return [[cell.strip() for cell in line.strip("|").split("|")] for line in lines[2:]]


def test_a_reduction_is_of_the_rms_and_paired_by_run():
    baseline = np.array([1.0, 10.0, 4.0])
    assert reduction(baseline / 4, baseline) == "75.0 % (75.0 to 75.0)"


def test_han_and_wangs_imu_drifts_about_as_far_as_each_measured_model_claims(capsys):
    for _, drift, _, claimed, *_ in rows_of(capsys, "--only", "han-wang")[:3]:
        assert 5 < float(claimed) < 40 and float(drift) < 3 * float(claimed)


def test_every_bias_model_is_identified_and_drifts_more_in_a_longer_outage(capsys):
    rows = rows_of(capsys, "--only", "autoregressive", "--rest-seconds", "2000")
    assert len(rows) == 6 and all(float(row[1]) < float(row[3]) for row in rows)


def test_the_grades_of_imu_come_in_their_order(capsys):
    drift = {(r[0], r[1]): float(r[2].split("/")[0]) for r in rows_of(capsys, "--only", "grades")}
    assert drift["HG1700", "1 min"] < drift["HG1700", "10 min"] < drift["3DM-GX2", "10 min"] / 10

"""The papers' claims, by the experiments of examples/paper_claims.py."""

import paper_claims
import pytest

IN_FULL = [e for e in paper_claims.EXPERIMENTS if e is not paper_claims.enhancement_elsewhere]


@pytest.mark.parametrize("experiment", IN_FULL, ids=lambda experiment: experiment.__name__)
def test_the_claim_holds(experiment):
    findings = list(experiment())
    assert findings
    assert [found for found in findings if not found.holds] == []


def test_enhancement_falls_short_just_where_the_manual_says():
    """Soft thresholds, or a narrow border, lose more contrast than the E step gives back."""
    ssr, su, border = paper_claims.enhancement_elsewhere()
    assert (ssr.holds, su.holds, border.holds) == (True, False, False)


@pytest.mark.parametrize(("rule", "reach"), [("mse", None), ("su", None), ("mse", 5)])
def test_enhancement_always_adds_the_contrast_that_its_equation_predicts(rule, reach):
    """√(I² − T²) widens the gap between intensities F and B by about T² / 2FB."""
    enhanced, smoothed = (paper_claims.adjusted_cir(rule, zeta, reach) for zeta in (3, 0))
    threshold, chamber, wall = 3 * 10 / 255, 1.0, 0.45
    assert enhanced - smoothed == pytest.approx(100 * threshold**2 / (2 * chamber * wall), rel=0.1)


def test_the_script_prints_a_row_for_each_finding(monkeypatch, capsys):
    monkeypatch.setattr(paper_claims, "EXPERIMENTS", [paper_claims.enhancement_elsewhere])
    paper_claims.main()
    _, _, *rows = capsys.readouterr().out.splitlines()
    assert [row.split("|")[4].strip() for row in rows] == ["yes", "**no**", "**no**"]

"""Two models' spins across a glitch."""

import pytest
from support.small_files import par_of

from ptaflow.timing.combination.identity import spin_alike

EARLY = "F0 2\nF1 -1e-15\nPEPOCH 53000\n"
GLITCH = "GLEP_1 54000\nGLF0_1 1e-4\n"
SPIN_DOWN = 1e-15 * 3000 * 86400


@pytest.mark.parametrize(
    ("in_early", "in_late", "step", "expected"),
    [
        (GLITCH, "", 1e-4, True),
        ("", GLITCH, 0.0, True),  # F0 leaves out a glitch that the model lists, even one before PEPOCH
        (GLITCH, GLITCH, 0.0, True),
        ("GLEP_1 54000\nGLF1_1 1e-12", "", 1e-12 * 2000 * 86400, True),
        ("GLEP_1 54000\nGLF0D_1 2e-4\nGLTD_1 2000", "", 2e-4 / 2.718281828, True),
        ("", "", 1e-4, False),
        (GLITCH, "", 3e-4, False),
    ],
)
def test_a_glitch_that_either_model_knows_is_allowed_for(in_early, in_late, step, expected):
    early, late = par_of(EARLY + in_early), par_of(f"F0 {2 - SPIN_DOWN + step}\nF1 -1e-15\nPEPOCH 56000\n{in_late}")
    assert spin_alike(early, late, 1e-5) == spin_alike(late, early, 1e-5) == expected

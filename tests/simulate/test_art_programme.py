import numpy as np
import pytest

from hivmodels.simulate.art_programme import Disease, run_programme


def test_a_steady_programme_has_its_closed_form():
    last = run_programme(Disease.waiting_list(0.5), np.full(30, 1000.0), np.full(30, 600.0), 0.8, 0.6).iloc[-1]
    assert last.unmet_need == pytest.approx(400 / 0.5, rel=1e-3)
    years_on_art = (1 - 0.8) / (-2 * np.log(0.8)) - 0.8 / np.log(0.6)
    assert last.on_art == pytest.approx(600 * years_on_art, rel=1e-3)


def test_it_cannot_start_people_who_are_not_there():
    with pytest.raises(ValueError, match="eligible"):
        run_programme(Disease.waiting_list(0.27), np.array([100.0]), np.array([101.0]))

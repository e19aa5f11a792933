import numpy as np
import pytest
import xarray as xr

import bayescal as bc
from bayescal.surveillance import CALIBRATED, State, settled
from bayescal.surveillance.step import step

PROTOCOL = bc.Protocol(
    inference="mle",
    method="exact",
    spending=bc.AlphaSpending(shape="pocock"),
    alternative="two_sided",
    multiplicity="holm",
    seed=1,
)


def until(data, look, scale=1):
    """With the later looks planned, at ``scale`` times the size that they will have."""
    seen = data["look"] <= look
    expected = data["expected"].where(seen, scale * data["expected"])
    return data.assign(observed=data["observed"].where(seen), expected=expected)


def test_a_state_that_was_saved_goes_on_as_one_that_was_not(study_data, tmp_path):
    protocol = settled(PROTOCOL)
    kept = saved = State.empty(protocol)
    for look in (1, 2, 4):
        kept = step(protocol, kept, until(study_data, look))
        bc.save(step(protocol, saved, until(study_data, look)).table, tmp_path / "result.nc")
        saved = State.of(bc.load(tmp_path / "result.nc"))
        xr.testing.assert_equal(saved.table, kept.table)
        assert (saved.protocol, saved.latest) == (PROTOCOL, look - 1)
    at_once = bc.surveil(study_data, protocol=PROTOCOL)
    assert at_once["signal_calibrated"].any()
    for name in ("events_to_signal_calibrated", "alpha_spent_calibrated", "p_adjusted_calibrated"):
        xr.testing.assert_allclose(kept.table[name], at_once[name])


def test_a_step_leaves_the_state_before_it_as_it_was(study_data):
    state = State.of(bc.surveil(until(study_data, 2), protocol=PROTOCOL))
    before = state.table.copy(deep=True)
    step(state.protocol, state, study_data)
    xr.testing.assert_identical(state.table, before)


def test_it_gives_each_look_as_it_was_decided(study_data):
    first = bc.surveil(until(study_data, 2, scale=1.2), inference="mle", method="exact")
    with pytest.warns(bc.BayescalWarning, match="revised"):
        state = State.of(bc.update(first, study_data))
    final = [state.plan_at(look)["expected"].values[0, -1] for look in range(4)]
    assert final == pytest.approx([24, 24, 20, 20])
    test = (evidence := state.evidence_at(1)).test(0, 1)
    assert (test.process.sizes[-1], test.least) == (pytest.approx(24), first["observed"][0, 1])
    region = evidence.region(state.record(CALIBRATED), 0, 1, test)
    np.testing.assert_array_equal(region.high, first["events_to_signal_calibrated"][0, :2])


@pytest.mark.parametrize("name", ["alpha_spent", "events_to_signal_calibrated"])
def test_a_result_that_has_lost_part_of_its_state_does_not_go_on(study_data, name):
    first = bc.surveil(until(study_data, 2), protocol=PROTOCOL)
    with pytest.raises(bc.InputError, match=f"lost its variable {name},"):
        bc.update(first.drop_vars(name), study_data)

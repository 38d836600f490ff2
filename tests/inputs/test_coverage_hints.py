import pandas as pd
import pytest
from helpers import quiet

import cosim


@pytest.mark.parametrize("draw_weeks", [False, True])
@pytest.mark.parametrize("has_gap", [False, True])
def test_bridging_gaps_is_advised_only_where_there_are_some(tmp_path, draw_weeks, has_gap):
    prices = pd.Series(0.1, pd.date_range("2024-01-01", periods=20, freq="h", name="time"), name="EUR/kWh")
    (prices.drop(prices.index[5:10]) if has_gap else prices).to_csv(tmp_path / "short.csv")
    scenario = quiet(series={"price": {"file": tmp_path / "short.csv"}}, draw_weeks=draw_weeks)
    with pytest.raises(cosim.InputError, match="runs from 2024-01-01 00:00") as refusal:
        cosim.run(scenario, ["uncontrolled"], workers=1)
    assert ("max_gap_hours" in str(refusal.value)) == has_gap

"""SimPy agents: vehicles, turbines, community storage, batteries, loads, PV and the aggregator."""

"""Find the trade-offs between six criteria for charging a car park's vehicles."""

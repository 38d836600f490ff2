"""Find what day-ahead schedules earn, on forecasts and with perfect foresight."""

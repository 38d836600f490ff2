"""The study `day-ahead-value`: Teo 2019, section 4.3."""

"""The study `fuzzy-tuning`: Teo 2019, sections 3.4.2 and 5.3."""

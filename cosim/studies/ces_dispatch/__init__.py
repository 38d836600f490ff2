"""The study `ces-dispatch`: Wang 2017, chapter 3."""

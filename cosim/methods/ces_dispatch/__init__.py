"""The robust dispatch of community storage: Wang 2017, chapter 3."""

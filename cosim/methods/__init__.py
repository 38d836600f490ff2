"""One package for the method of each source work, with its model, its policy and its study."""

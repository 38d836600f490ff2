"""Reading a charging record: a table with a row for each plug-in."""

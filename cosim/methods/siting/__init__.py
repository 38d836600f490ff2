"""The study `siting`: Gonçalves, Neves and Martins."""

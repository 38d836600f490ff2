"""The policy `ces-plan`: a rolling plan of community storage from its present charge."""

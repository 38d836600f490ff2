"""The published case studies, and the validation of the diffusion."""

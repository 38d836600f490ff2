"""The stationary distribution of the energy in a wind-fed store: exact, by diffusion and by simulation."""

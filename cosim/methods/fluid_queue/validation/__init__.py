"""`cosim validate`: the state-of-charge distribution by diffusion, exactly, by simulation and by replay."""

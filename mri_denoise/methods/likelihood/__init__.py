"""rician-pde: a likelihood term and a diffusion prior."""

"""perona-malik, nordstrom and you-kaveh: edge-stopping diffusion, of second and fourth order."""

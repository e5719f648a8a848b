"""Compile a declaration to linear programs over latent masses, and solve them for sharp bounds."""

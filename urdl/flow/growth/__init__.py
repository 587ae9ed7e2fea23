"""How fast a flow can grow over a box of parameters: majorants for small systems, and norms for large ones."""

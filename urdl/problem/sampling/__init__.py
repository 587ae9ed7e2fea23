"""Independent draws from the domain's distribution. Plots draw too, so it lies below the backends."""

"""Ray-tracing drives with Sionna RT, which needs the `raytrace` extra."""

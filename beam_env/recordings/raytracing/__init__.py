"""Traces drives through a 3D scene with Sionna RT, which needs the `raytrace` extra.

A drive is the rays along one route of a user past a base station, which is also called a site.
`job.raytrace` is the entry point. `plan` places the sites and routes, and `tracer` finds the rays
at each position. docs/how-to/trace-rays.md describes the method.
"""

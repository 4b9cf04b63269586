"""Where users move: routes from tables and from SUMO, and routes drawn on a street map."""

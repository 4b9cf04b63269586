"""The agent `shared-beams`, which designs one set of pilots for all the users of a cell."""

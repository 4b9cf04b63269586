"""What the beam designers share: objectives and searches."""

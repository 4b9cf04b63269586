"""Motion models, which truth and belief share."""

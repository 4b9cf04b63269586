"""Readers of the propagation paths (rays) that ray tracers write.

`drives_file.load_drives` is the entry point, and chooses among the readers for DeepMIMO, Wireless
InSite, NIST Q-D and Sionna RT. docs/how-to/import-rays.md describes what each accepts.
"""

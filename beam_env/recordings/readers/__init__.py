"""Readers that turn other programs' files into the data types of `recordings.records`.

Each folder reads one kind of data, and `tables` holds what they share. The readers accept the many
ways in which real files spell the same content. Where a file could be read in two ways, they warn
or refuse it, and say how to remove the doubt.
"""

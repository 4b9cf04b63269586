"""The makers of the manual's generated pages, for `write_reference.py`.

A page is a list of blocks of Markdown, such as headings, paragraphs and tables.
"""

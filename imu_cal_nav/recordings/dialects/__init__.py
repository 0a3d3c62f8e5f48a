"""The habits of particular programs, turned into plain tables before those are read.

A program that only names its columns in its own way is an entry in `headers.py`. One whose lines
are no table has a file that rewrites them.
"""

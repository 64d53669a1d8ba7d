"""The reader of life data. All guessing about a user's table is here.

A table passes through these steps in order:

    files/      bytes become cells
    totals      rows that add up the others are left out
    layouts/    the layout that fits gives a row for each unit, with a role for each column
    lives       those roles become `Data`

A step that cannot choose between readings raises a `Question`, or records a `Doubt`. `hints` tries
each of their readings before it suggests one. The words for headers and statuses are all in
`data/vocabulary.py`.
"""

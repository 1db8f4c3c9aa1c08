"""A fitted model as a JSON file, and the model that is loaded from one.

`writing` and `reading` turn each kind of model into JSON and back, with `designs`, `bases`, `values` and `families`
for their pieces. `needed` leaves out what new rows do not need, and `container` adds a version and a checksum. A file
names types from fixed tables and holds formulas, which our own parser reads, so loading imports and evaluates no
Python.
"""

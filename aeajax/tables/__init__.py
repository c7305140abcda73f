"""Users' result tables, to observations.

`text`, `workbook` and `frames` give rows; `table` stores them as `columns`; `reading` picks a layout, in
which every column gets a role, or refuses.
"""

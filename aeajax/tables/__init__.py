"""Users' result tables, to observations.

`text`, `workbook` and `hyperfine` give rows; `loading` stores them as a `table` of `columns`; `layouts` picks a layout,
in which every column gets a role. What is not certain is a `Doubt` with `questions`, which `reading` asks or turns into
a refusal.
"""

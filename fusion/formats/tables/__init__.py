"""Reading and writing tables: text files, workbooks, data frames and crowd platforms' exports.

A table is read in three steps:

1. `loading` turns a file or a data frame into a `Table` of cells, whatever its format.
2. `exports` recognises another program's export by its columns, and converts it to a plain table.
3. A kind of input asks which column plays which role, such as the rater (`roles`), and then reads
   those columns as text or as numbers.

`sheet_extras`, `tally_layout` and `tally_signs` tell the answers in a sheet from its ids and its
totals, and counts of votes from answers.

Many of these modules import pandas, so code that every command loads imports them only on use.
"""

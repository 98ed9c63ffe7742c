# How a file is read. A key that is null is settled from the file itself.

# What is done to each series: none, log, log1p, log-returns, simple-returns, differences or fred.
transform: none
# What is done about gaps after the transform: keep, error, drop-series or drop-rows.
missing: keep
# The first year, month or day to keep, as in 2018, 2018-03 or 2018-03-31.
start: null
# The last year, month or day to keep, as in 2019, 2019-06 or 2019-06-30.
end: null
# The period whose last value is kept: daily, weekly, monthly, quarterly or yearly.
resample: null
# The sheet of a workbook to read, by its name or by its number from 1.
sheet: null
# Which of several tables in the file to read, counted from 1. In an R file, its name will do.
table: null
# The price field or long table's column that holds the values, or all for a wide table's fields.
field: null
# The number of the row with the names, or true or false for whether the first row holds names.
header: null
# Whether the series are the file's rows (true) or its columns (false).
transpose: null
# The column of dates, by its name or by its number from 1, or none if there are no dates.
date_column: null
# The column of a long table that says which series each row belongs to.
series_column: null
# The series or columns to leave out, by name or by column number, as in [Total,7].
drop: []
# Keep only the series whose names match one of these patterns, as in [pss_*,age].
columns: []
# The order of day, month and year in a date such as 01/02/03: dmy, mdy or ymd.
date_order: null
# The decimal mark: point or comma.
decimal: null
# Whether all values are percentages, to be divided by 100.
percent: false
# What separates a text file's cells: one character, or tab, semicolon, pipe, comma or space.
delimiter: null
# The encoding of a text file, such as cp1251.
encoding: null
# Further words or numbers that stand for a gap, as in [halted,-999].
na_values: []
# Whether a repeated date or name is refused (error), or its first or last copy is kept.
duplicates: error

# The keys that `simstudy performance` takes besides those under `report` in run.yaml.

# The column of estimates. In wide form a star stands for the method and a second one for the term,
# as in b_*, or a list has a column for each method. The other keys of numbers take these too.
estimate: estimate
# The column of their standard errors.
se: null
# The column of their variances, in place of se.
variance: null
# The column of p-values. It needs no estimate.
p_value: null
# The true value: a number, a column, or a number for each term, as in {trt: -0.5, fv: 0.75}.
truth: null
# The column that says whether each fit converged.
converged: null
# The column that names the method, or several that do so together.
method: null
# The columns that tell the cells of the design apart. The column file has each file's stem.
by: []
# The column that names the coefficient, where each fit has several.
term: null
# The column that numbers the replications. Without it, each method's rows are paired in order.
replication: null
# The degrees of freedom of t intervals: a number, or a column. null is normal.
df: null
# The columns of the lower and the upper limit, for methods that give their own intervals.
interval: null
# The confidence level of the intervals that are made from standard errors.
level: 0.95
# The value whose rejection counts as power.
null_value: 0.0
# The level at which a p-value rejects, or a list of levels.
alpha: 0.05
# The values of `by` under which the null holds, as in {delta: 0}. It turns on adjusted_power.
null_cell: {}
# The method with which precision_gain compares; null is the first.
reference: null
# The measures that tables show, by name or as file.py:function. [] is the usual ones.
measures: []
# A CSV file of published values to judge the measures against.
published: null
# The folder in which the report is written; null is reports/ and the file's name.
out: null
# A workbook's sheet, by name or by number from 1; null is the first with a table.
sheet: null
# The object of an R file, by name or by number from 1, where it has several tables.
table: null
# The delimiter: one character, or tab, semicolon, pipe, comma or space; null finds it.
delimiter: null
# The decimal mark: point or comma; null finds it.
decimal: null
# The encoding of a text file, such as cp1251; null finds it.
encoding: null
# Further words or numbers that stand for a missing value, as in [failed,-999].
na_values: []

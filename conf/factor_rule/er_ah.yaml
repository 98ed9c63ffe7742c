# er in Ahn and Horenstein's own form: demeaned twice, with 0 as an answer.
function: er
demean: both
min_factors: 0

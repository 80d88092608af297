"""One reader for every table of text. Each module settles one question, in this order:

text       the file's text, in blocks (`lines`), with one sample on each line (`wrapped`)
dialect    how a line splits into cells (`labelled` first rewrites lines such as `x:1,y:2`)
layout     which columns hold what kind of cell (`cells`, `stamps`), and so what a data row looks like
rows       which lines are the header, and which are data rows or strays
grid       any column of the data rows as numbers
header     the names and the units (`units`)
roles      which columns are clocks, counters and channels
signals    whether the rows are samples of a signal at all
span       which rows the chosen channels cover
timing     the rate, and each row's place in time (`stated_rate`, `spacing`)
table      the recording
"""

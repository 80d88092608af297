"""The formats of instruments and of other programs. Each has a module with a `read` function, and these are shared:

catalogue  which format a file is in, and the guard around that format's library
choosing   which group and which channels to read
signals    from channels with gaps and rates of their own to a recording
columns    arrays that may have the time among them (`clocks`)
nested     the arrays, names and rates in nested variables, for MATLAB and JSON (`named_rates`)
"""

"""Fixed marks: what most good modules have at the same place, such as dust in the tester.

`siblings` compares each cell with the others of its module, `finding` learns the marks from good
modules, and `mark` seeks them again in each picture and covers them.
"""

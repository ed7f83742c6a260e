"""Running a model's graph, and its gradient, with no compiling.

Compiling a graph takes far longer than sampling it. The blocks' graphs are short lists of vector
operations, so they are traced to a tape, which one small machine runs forwards and backwards. That
machine is compiled once, for all models and all data.
"""

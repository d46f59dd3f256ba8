"""A PyMC model's log density and its gradient, at the speed of machine code and without compiling the model.

`tracing.py` records the graph on a `tape.py` of simple steps, which `machine.py` runs forwards and then backwards. Only
that machine and the models' kernels are ever compiled, once for each computer.
"""

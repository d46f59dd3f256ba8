"""The steps that a tape can hold. A step is a row of integers: its kind, size, result, and up to three operands.

The result and the operands are the starts of runs of `size` numbers in one memory. Constants lie below address zero.
"""

ADD, SUBTRACT, MULTIPLY, DIVIDE, POWER, MAXIMUM = range(6)
EXP, SIGMOID, SQRT, LOG, LOG1P, EXPM1, SOFTPLUS, LOG_GAMMA, ERF, ERFC = range(6, 16)
ABS, SIGN, TANH, SINH, COSH, SIN, COS, ARCTAN = range(16, 24)
# These give 0 or 1, and have no gradient.
LESS, AT_MOST, EQUAL = range(24, 27)
# Its operands are the values if true and if false, and then the condition.
WHERE = 27
# Its first operand is where, in the table of integers, the addresses to copy from are listed.
GATHER = 28
# Each result sums a run of the first operand; the second is the length of those runs.
SUM = 29
# Its operands are where, in the table of integers, the calls of a kernel and of its adjoint are described.
KERNEL = 30

WIDTH = 6

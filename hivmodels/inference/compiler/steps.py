"""The steps that a tape can hold. A step is a row of integers: its kind, size, result, and up to three operands.

The result and the operands are the starts of runs of `size` numbers in one memory. Constants lie below address zero.
"""

ADD, SUBTRACT, MULTIPLY, DIVIDE, POWER = range(5)
EXP, SIGMOID, SQRT, LOG, LOG1P, EXPM1, SOFTPLUS, LOG_GAMMA, ERF, ERFC = range(5, 15)
# These give 0 or 1, and have no gradient.
LESS, AT_MOST, EQUAL = range(15, 18)
# Its operands are the values if true and if false, and then the condition.
WHERE = 18
# Its first operand is where, in the table of integers, the addresses to copy from are listed.
GATHER = 19
# Each result sums a run of the first operand; the second is the length of those runs.
SUM = 20
# Its operands are where, in the table of integers, the calls of a kernel and of its adjoint are described.
KERNEL = 21

WIDTH = 6

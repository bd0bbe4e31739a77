"""The columns of the arrays that hold vehicles' states and sizes."""

STATE_COLUMNS = 4
X, Y, HEADING, SPEED = range(STATE_COLUMNS)
"""Of a state. A position has the first two, and x is NaN while a vehicle is absent."""
POSITION = slice(HEADING)
LENGTH, WIDTH = range(2)
"""Of a size."""

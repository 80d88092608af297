"""Serial ports: finding a board, opening its port, restarting it, measuring its rate and reading its flash."""

# The defaults of --timeout and --reconnect.
TIMEOUT_S = 10.0
RECONNECT_S = 60.0

UART_BITS_PER_BYTE = 10
"""With the start bit and the stop bit."""

"""The readers of runs. `io.reading` chooses among them."""

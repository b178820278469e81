"""Compiling and running tasks: caches, blocks, devices, memory, chunks and stores. It knows no ODE."""

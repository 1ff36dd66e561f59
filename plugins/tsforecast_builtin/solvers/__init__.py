"""The numerics behind the kernel models."""

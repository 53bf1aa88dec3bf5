"""Benchmarks and the demo. docs/performance.md has the methods."""

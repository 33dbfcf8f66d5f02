"""From a start to the minimum of χ²."""

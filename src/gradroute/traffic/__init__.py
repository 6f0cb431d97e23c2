"""Traffic sources: arrival processes, and the random numbers that packets carry."""

"""The engines that carry the traffic: two simulate packets (compiled, SimPy), and one a fluid."""

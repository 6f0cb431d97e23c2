"""The engines that move traffic, and the control loop that runs above them."""

"""The control plane: the update loop, the controller that runs a policy, and its oracle."""

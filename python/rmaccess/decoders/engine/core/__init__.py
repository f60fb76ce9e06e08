"""What the stages share: the model, the residual, the devices found, and arithmetic on them."""

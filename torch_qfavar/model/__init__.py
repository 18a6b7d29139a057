"""The specification, its tensors, and a folder for each part of the model."""

"""The panels of `torch_qfavar.datasets`."""

"""What all results share: labelled draws, frames and plots. And the results in sample."""

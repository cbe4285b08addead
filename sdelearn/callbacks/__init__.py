"""What happens beside training: checkpoints, the progress bar, and figures."""

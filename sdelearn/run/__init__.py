"""The Trainer with our defaults, as the command and `sdelearn.fit` use it."""

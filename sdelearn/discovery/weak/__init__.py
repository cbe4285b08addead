"""What the weak forms propose: terms, starting values, functions and parts."""

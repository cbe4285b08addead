"""The misfit between readings and a stated experiment, which is solved on elements."""

"""The outputs of regress and smooth, which estimate fields and have no classes."""

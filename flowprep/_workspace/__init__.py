"""The folder that holds everything, and the steps that change it."""

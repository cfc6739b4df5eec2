"""What the Toolbox entries and `core.files` do. Each job reads as a list of steps.

A job takes its inputs unopened, the user's choices, the `Outputs` and a `Monitor`.
"""

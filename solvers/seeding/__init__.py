"""Whom to give the product to: `search` chooses the seeds with the schedule, and `appraisal` says what they add.

For a fixed schedule, `worth` values an adoption at each time, `sampling` draws the sets of nodes from which word would
reach a consumer in time, and `coverage` finds the seeds that lie in the most of those.
"""

"""What a run does with the trials that its folder already holds.

identity      the keys and data that scores depend on, and how two studies differ in them
plan          the decision: start afresh, resume, warm-start wider ranges, or refuse
rescoring     checks that today's code still gives the stored scores
start         carries the decision out, and takes from the folder what a study leaves open
auto_request  what the user asked of `auto`, so that it can be given more time
"""
